"""The exceptions that cut a procedure short."""

import pytest

from rig.records import Hold
from rig.safety.interruptions import Finishing, Holding, Stopping, require


def test_a_rules_hold_is_raised_with_its_reason():
    hold = Hold("door", "The door is open.", True)
    with pytest.raises(Holding) as raised:
        require(hold)
    assert (raised.value.hold, str(raised.value)) == (hold, "The door is open.")


def test_no_hold_lets_the_procedure_go_on():
    assert require(None) is None


def test_finishing_carries_the_outcome_and_the_reason():
    finishing = Finishing("aborted", "Aborted by Ann.")
    assert (finishing.outcome, str(finishing)) == ("aborted", "Aborted by Ann.")


def test_catching_one_interruption_never_catches_another():
    kinds = (Holding, Stopping, Finishing)
    assert not any(issubclass(one, other) for one in kinds for other in kinds if one is not other)

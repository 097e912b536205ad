"""With the default recovery: 60 s without an obstacle, and three automatic holds in six hours."""

import pytest

from rig.records import Hold
from rig.safety import release_rules
from tests.rig.short_runs import short_config

RECOVERY = short_config().settings.recovery
LINK = Hold("link", "No answer.")


def test_a_hold_is_a_repeat_for_six_stress_hours():
    assert release_rules.recent_holds(RECOVERY, [3.9, 4.0, 4.1], 10.0) == [4.1, 10.0]


def test_the_fourth_automatic_hold_waits_for_the_operator():
    assert [release_rules.after_repeats(RECOVERY, LINK, count) for count in (2, 3)] == [LINK, LINK]
    fourth = release_rules.after_repeats(RECOVERY, LINK, 4)
    assert fourth.needs_operator and fourth.reason.startswith(
        "No answer. That is hold number 4 in 6 h of stress"
    )


@pytest.mark.parametrize(("clear_s", "ends"), [(None, False), (59.9, False), (60.0, True), (900.0, True)])
def test_an_automatic_hold_ends_once_nothing_has_stood_in_the_way_for_a_minute(clear_s, ends):
    assert release_rules.ends_by_itself(RECOVERY, LINK, clear_s) == ends


def test_a_pause_never_ends_by_itself():
    assert not release_rules.ends_by_itself(RECOVERY, release_rules.pause("Paused"), 1e6)

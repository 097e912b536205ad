"""The test at low voltage before each bias-on: the bus, its polarity and the pulser's rails."""

import pytest

from rig.safety.bench_rules import low_voltage_fault, rails_live, wrong_polarity
from tests.rig.safety.edges import cause, just_below


@pytest.mark.parametrize(
    ("current_limited", "least_v", "too_low"), [(False, 4.0, "voltage"), (True, 0.4, "current_limit")]
)
def test_the_bus_must_reach_half_of_the_test_voltage_or_a_twentieth_in_current_limit(
    current_limited, least_v, too_low
):
    readings_v = (least_v, just_below(least_v), -just_below(least_v), -least_v)
    found = [cause(low_voltage_fault(bus_v, 8.0, 1, current_limited)) for bus_v in readings_v]
    assert found == [None, too_low, too_low, "polarity"]


def test_a_negative_test_voltage_is_told_with_its_sign():
    reason = low_voltage_fault(1.25, 7.5, -1, current_limited=False).reason
    assert reason.startswith("The bus reads -1.25 V, and should have -7.5 V for a test.")


@pytest.mark.parametrize(
    ("says", "wanted", "told"),
    [
        (1, -1, "positive, and profile.voltage_v is negative."),
        (-1, 1, "negative, and profile.voltage_v is positive."),
        (0, 1, "positive on some channels and negative on others, and profile.voltage_v is positive."),
    ],
)
def test_a_supply_with_the_wrong_polarity_is_told_with_both_signs(says, wanted, told):
    assert wrong_polarity(says, wanted).reason.startswith(f"The supply's output is {told}")


@pytest.mark.parametrize(("rail_v", "expected"), [(just_below(0.5), None), (0.5, "welded_select")])
def test_a_rail_with_exactly_2_percent_of_the_bus_is_live(rail_v, expected):
    assert cause(rails_live([0.0, rail_v], 25.0)) == expected


def test_one_rail_alone_is_never_taken_for_both():
    with pytest.raises(ValueError, match="shorter"):
        rails_live([0.0], 8.0)

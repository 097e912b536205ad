"""What a bench with no scanner decides from its state. A short draws 50 mA, and the margin is 15 mA."""

from dataclasses import replace

import pytest

from rig.records import Hold, RunState
from rig.safety.unscanned_rules import (
    counted_failures,
    highest_now_a,
    lowest_to_keep_a,
)
from tests.rig.safety.edges import LIMITS, just_above

FIXED = replace(LIMITS, total_a=0.2)
EXCESS = Hold("over_current", "It is too high.", True)
UNRATED = ["The resistor is too small."]


@pytest.mark.parametrize(
    ("state", "limits", "bears_a_short", "highest_ma"),
    [
        ({"step": 1}, LIMITS, True, 129),  # 7 × 2 + 15 + 2 × 50
        ({"step": 0}, LIMITS, True, 29),
        ({"step": 1}, LIMITS, False, 29),
        ({"step": 1, "normal_total_a": 0.11}, LIMITS, True, 125),
        ({"step": 1}, FIXED, True, 200),
    ],
)
def test_only_the_first_total_of_a_later_step_allows_for_counted_shorts(
    state, limits, bears_a_short, highest_ma
):
    state = RunState(0.0, unnamed_failures=2, **state)
    assert highest_now_a(state, 7, limits, False, bears_a_short) == pytest.approx(highest_ma / 1e3)


@pytest.mark.parametrize(
    ("has_ammeter", "lowest_ma", "margin_ma"), [(True, 6.0, 1.002), (True, 1.0, 0.5), (False, 6.0, 5.0)]
)
def test_an_ammeters_margin_is_a_quarter_of_the_lots_current_without_its_shorts(
    has_ammeter, lowest_ma, margin_ma
):
    small_shorts = replace(LIMITS, voltage_v=10.0)  # 1 mA each
    state = RunState(0.0, step=1, unnamed_failures=2, normal_total_a=0.01, lowest_total_a=lowest_ma / 1e3)
    assert highest_now_a(state, 7, small_shorts, has_ammeter, True) == pytest.approx(0.01 + margin_ma / 1e3)


def test_an_excess_is_counted_only_if_it_fits_shorts_that_the_circuit_bears():
    assert counted_failures(EXCESS, 0.03, 0.13, LIMITS, []) == 2
    assert counted_failures(EXCESS, 0.03, 0.105, LIMITS, []) == EXCESS
    assert counted_failures(EXCESS, None, 0.1, LIMITS, []) == EXCESS
    assert counted_failures(EXCESS, 0.2, 0.25, FIXED, []) == EXCESS
    held = counted_failures(EXCESS, 0.03, 0.13, LIMITS, UNRATED)
    assert held.reason == "It is too high. The resistor is too small."


@pytest.mark.parametrize(
    ("state", "highest_ma"),
    [
        ({"step": 1, "unnamed_failures": 1}, 55),  # 90 % of a short, and the bleeder's 10 mA
        ({"step": 1, "acknowledged": ["over_current"]}, 55),
        ({"step": 1, "acknowledged": ["door"]}, 225),  # 100 × 2 + 10 + 15
        ({"step": 0, "acknowledged": ["over_current"]}, 225),
    ],
)
def test_a_first_total_must_be_less_than_an_earlier_short_that_is_no_longer_borne(state, highest_ma):
    limits = replace(LIMITS, bleeder_siemens=1 / 50e3)
    assert highest_now_a(RunState(0.0, **state), 100, limits, False, False) == pytest.approx(highest_ma / 1e3)


@pytest.mark.parametrize(("stress_s", "kept_a"), [(600.0, None), (just_above(600.0), 0.02)])
def test_the_total_of_the_first_ten_minutes_is_no_measure(stress_s, kept_a):
    state = RunState(0.0, stress_hours=stress_s / 3600, lowest_total_a=0.02)
    assert lowest_to_keep_a(state, 0.002, LIMITS, False, True) == kept_a


@pytest.mark.parametrize(
    ("failures", "has_ammeter", "expected", "is_accepted"),
    [(0, False, True, False), (1, False, True, True), (0, True, True, True), (0, False, False, True)],
)
def test_a_lower_total_needs_the_operator_and_a_possible_reason(failures, has_ammeter, expected, is_accepted):
    state = RunState(0.0, stress_hours=1.0, lowest_total_a=0.02, unnamed_failures=failures)
    assert lowest_to_keep_a(state, 0.002, LIMITS, has_ammeter, expected) == 0.02
    state.acknowledged = ["no_bias"]
    assert lowest_to_keep_a(state, 0.002, LIMITS, has_ammeter, expected) == (None if is_accepted else 0.02)

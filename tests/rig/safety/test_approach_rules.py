"""The way of the oven and the board into a band."""

import math
from math import inf

import pytest

from rig.safety import approach_rules
from rig.safety.approach_rules import Approach, Progress, Stall
from tests.rig.short_runs import short_config

PROTECTION = short_config().settings.protection
"""An oven may come no nearer for 20 minutes, and may leave its band for 300 s."""


@pytest.mark.parametrize(
    ("readings_c", "distance_k"),
    [([133.0, 137.0], 0), ([135.0], 0), ([60.5, 138.0], 72.5), ([132.0, 280.5], 143.5), ([137.1], 0.1)],
)
def test_the_distance_from_a_band_is_that_of_the_furthest_reading(readings_c, distance_k):
    assert approach_rules.distance_k(readings_c, 133.0, 137.0) == distance_k


@pytest.mark.parametrize(("reading_c", "distance_k"), [(137.0000004, 0), (137.000001, 1e-6)])
def test_the_distance_is_rounded_to_a_millionth_of_a_kelvin(reading_c, distance_k):
    assert approach_rules.distance_k([reading_c], 133.0, 137.0) == distance_k


@pytest.mark.parametrize(
    ("nearest_k", "away_k", "progresses"),
    [
        (10.0, 9.4, True),
        (10.0, 9.5, False),
        (10.0, 12.0, False),
        (0.2, 0.0, True),
        (0.2, 0.1, False),
        (0.0, 0.0, False),
        (0.0, 1.0, False),
    ],
)
def test_progress_is_coming_nearer_by_more_than_a_step_or_arriving(nearest_k, away_k, progresses):
    before = Progress(nearest_k, 5.0)
    assert before.after(80.0, away_k, step_k=0.5) == (Progress(away_k, 80.0) if progresses else before)


# Cooling


def will_pass(readings_c, limit_c):
    return approach_rules.is_cooling_below(
        [(100.0 * turn, each) for turn, each in enumerate(readings_c)], limit_c
    )


@pytest.mark.parametrize("readings_c", [[], [50.0], [50.0, 45.0]])
def test_fewer_than_three_readings_show_no_trend(readings_c):
    assert not will_pass(readings_c, 99.0)


@pytest.mark.parametrize("readings_c", [[50.0, 48.0, 46.0], [50.0, 49.0, 46.0]])
def test_a_fall_that_is_not_slowing_will_pass_any_limit(readings_c):
    assert will_pass(readings_c, -50.0)


@pytest.mark.parametrize(("limit_c", "passes"), [(34.76, True), (34.75, False), (20.0, False)])
def test_a_slowing_fall_is_given_half_as_much_again_as_it_has_to_come_and_half_a_kelvin(limit_c, passes):
    # It fell by 5 K and then by 3 K, so 3² / (5 - 3) = 4.5 K are to come: 42 - 6.75 = 34.75 + 0.5.
    assert will_pass([50.0, 45.0, 42.0], limit_c) == passes


@pytest.mark.parametrize(("limit_c", "passes"), [(40.39, True), (40.38, False)])
def test_a_fall_that_has_nearly_ended_has_little_to_come(limit_c, passes):
    assert will_pass([50.0, 43.0, 41.5], limit_c) == passes  # 41.5 - 1.5 × 1.5² / 5.5 = 40.886


@pytest.mark.parametrize(("middle_c", "passes"), [(0.019, False), (0.02, True), (0.021, True), (-0.5, False)])
def test_a_fall_of_less_than_two_hundredths_of_a_kelvin_has_ended(middle_c, passes):
    assert will_pass([1.0, middle_c, 0.0], 99.0) == passes


@pytest.mark.parametrize(("limit_c", "passes"), [(34.8, True), (34.7, False)])
def test_many_readings_are_averaged_in_thirds(limit_c, passes):
    assert will_pass([51.0, 49.0, 46.0, 44.0, 42.5, 41.5], limit_c) == passes  # 50, 45 and 42 °C


@pytest.mark.parametrize(("limit_c", "passes"), [(34.8, True), (34.7, False)])
def test_readings_with_a_gap_are_spread_evenly_in_time(limit_c, passes):
    history = [(0.0, 50.0), (10.0, 49.0), (20.0, 48.0), (100.0, 45.0), (200.0, 42.0)]
    assert approach_rules.is_cooling_below(history, limit_c) == passes  # 50, 45 and 42 °C


@pytest.mark.parametrize(("first_c", "passes"), [(51.9, True), (52.0, False), (85.0, False)])
def test_only_the_last_12_k_of_the_curve_are_judged(first_c, passes):
    assert will_pass([first_c, 45.0, 40.0], 99.0) == passes


def test_an_earlier_cooling_is_no_part_of_this_one():
    assert not will_pass([50.0, 47.0, 90.0, 45.0, 40.0], 99.0)


@pytest.mark.parametrize(("dip_c", "passes"), [(-1.0, True), (-1.1, False), (-3.0, False)])
def test_the_curve_begins_after_a_reading_clearly_below_the_last(dip_c, passes):
    assert will_pass([9.0, 8.0, 7.0, dip_c, 0.0], 99.0) == passes


@pytest.mark.parametrize(("limit_c", "passes"), [(34.8, True), (34.7, False)])
def test_the_curve_begins_at_its_highest_reading(limit_c, passes):
    assert will_pass([43.0, 44.0, 47.0, 50.0, 45.0, 42.0], limit_c) == passes


@pytest.mark.parametrize("step_c", [0.1, 1.0])
@pytest.mark.parametrize(
    ("room_c", "hours", "arrives"), [(31.5, 12, True), (28.0, 8, True), (35.0, 16, False), (135.0, 2, False)]
)
def test_an_oven_with_a_coarse_sensor_is_seen_to_be_on_its_way_or_not(room_c, hours, arrives, step_c):
    history = [
        (at_s, step_c * round((room_c + (135 - room_c) * math.exp(-at_s / 10_800)) / step_c))
        for at_s in range(0, hours * 3600, 60)
    ]
    assert approach_rules.is_cooling_below(history, 32.0) == arrives


def board_has_settled(*readings):
    """After each of these (seconds, thermometers) in turn, for a band of 133 to 137 °C."""
    progress, settled = {}, []
    for at_s, readings_c in readings:
        progress, has_settled = approach_rules.board_after(progress, at_s, readings_c, 133.0, 137.0)
        settled.append(has_settled)
    return settled


def test_the_board_has_settled_when_every_thermometer_that_reads_is_in_the_band():
    assert board_has_settled((0, [135.0, 132.9]), (10, [137.0, 133.0]), (20, [None, 135.0]), (30, [])) == [
        False,
        *[True] * 3,
    ]


def test_a_thermometer_outside_the_band_is_waited_for_until_it_comes_no_nearer_in_ten_minutes():
    assert board_has_settled((100, [128.0]), (700, [128.19]), (700.1, [128.19])) == [False, False, True]
    assert board_has_settled((100, [128.0]), (700, [128.21]), (1300, [128.21])) == [False] * 3


def test_a_thermometer_that_never_moves_does_not_end_the_wait_for_a_slow_one():
    assert board_has_settled((0, [25.0, 90.0]), (900, [25.0, 120.0]), (1800, [25.0, 133.0])) == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("reading_c", "target_c", "coasting"),
    [(30.5, 30.0, False), (30.51, 30.0, True), (62.0, 60.0, True), (62.0, 60.1, False), (29.0, 30.0, False)],
)
def test_an_oven_coasts_only_above_a_setpoint_near_the_rooms(reading_c, target_c, coasting):
    assert approach_rules.is_coasting(reading_c, target_c) == coasting


# An oven that does not arrive


def first_stall(readings_c, low_c=133.0, high_c=137.0):
    """With a reading each minute: the minute of the first stall, and that stall."""
    approach, history = Approach(PROTECTION, low_c, high_c, 0.0), []
    for minute, reading_c in enumerate(readings_c):
        history.append((60.0 * minute, reading_c))
        if stall := approach.follow(60.0 * minute, reading_c, history):
            return minute, stall
    return None


def test_an_oven_that_stays_in_its_band_or_keeps_coming_nearer_has_not_stalled():
    assert first_stall([135.0] * 60) is first_stall([100 + minute / 30 for minute in range(200)]) is None


def test_an_oven_that_comes_no_nearer_for_20_minutes_has_stalled():
    assert first_stall([90.0, 100.0, 100.4, *[100.2] * 30]) == (
        22,
        Stall(
            "In the last 20 min the oven read 100.2 to 100.4 °C, and came no nearer to 135 ± 2 °C. "
            "Its heater may have failed"
        ),
    )


def test_an_oven_that_has_been_in_its_band_may_leave_it_for_300_s():
    assert first_stall([135.0] * 30 + [132.0] * 5 + [135.0] * 9) is None
    assert first_stall([135.0] * 30 + [132.0] * 9)[0] == 35


def test_an_oven_that_swings_is_told_a_tolerance_that_it_would_meet_and_needs_the_operator():
    _, stall = first_stall([135.0, 138.1, 135.0, 132.5] * 10)
    assert "132.5 to 138.1 °C: it cannot stay within 135 ± 2 °C" in stall.finding and stall.could_meet == 3.5
    assert stall.hold("widen it").needs_operator
    assert stall.hold("widen it").reason.endswith("Check the oven. If it cannot do better, widen it.")


def test_an_oven_that_stays_too_warm_is_told_a_limit_that_it_would_meet():
    _, stall = first_stall([58.0] * 30, low_c=-inf, high_c=55.0)
    assert "it does not cool to 55 °C" in stall.finding and stall.could_meet == 59.0
    assert not stall.hold("").needs_operator and stall.hold("").reason.endswith("Check the oven.")


def test_a_chamber_that_does_not_get_cold_is_offered_no_wider_tolerance():
    _, stall = first_stall([20.0] * 30, low_c=-22.0, high_c=-18.0)
    assert stall.finding.endswith("Its cooling may have failed") and stall.could_meet is None


def test_an_oven_that_cools_slowly_but_steadily_is_waited_for_until_it_stops():
    slow_c = [58 - minute / 100 for minute in range(90)]
    assert first_stall(slow_c, low_c=-inf, high_c=55.0) is None
    assert first_stall(slow_c + [slow_c[-1]] * 200, low_c=-inf, high_c=55.0)


def test_each_brief_excursion_is_allowed_after_20_minutes_in_the_band():
    assert first_stall([135.0] * 21 + ([132.0] * 2 + [135.0] * 9) * 4) is None
    assert first_stall(([135.0] * 20 + [132.0] * 2) * 4)[0] == 42


@pytest.mark.parametrize(("minutes", "is_steady"), [(19, False), (20, True)])
def test_an_oven_is_steady_after_20_minutes_in_its_band(minutes, is_steady):
    approach = Approach(PROTECTION, 133.0, 137.0, 0.0)
    for now_s, reading_c in ((0.0, 100.0), (60.0, 135.0), (60.0 + 60 * minutes, 135.0)):
        approach.follow(now_s, reading_c, [])
    assert approach.is_steady == is_steady

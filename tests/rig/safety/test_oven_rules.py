"""The oven's rules, for a profile of 135 ± 2 °C and devices rated at 150 °C."""

import math
from math import inf, nan

import numpy as np
import pytest

from drivers import OvenReading
from rig.records import Sensor
from rig.safety import oven_rules
from rig.safety.oven_rules import Progress
from tests.rig.safety.edges import cause, just_above
from tests.rig.short_runs import short_config

SETTINGS = short_config().settings


def fault(temperature_c=135.0, found_setpoint_c=135.0, heating=True, setpoint_c=135.0, biased=True):
    reading = OvenReading(temperature_c, found_setpoint_c, heating)
    return oven_rules.oven_fault(SETTINGS, reading, setpoint_c, biased)


# Limits


def test_a_broken_sensor_holds_even_with_the_heater_off():
    assert cause(fault(None, heating=False, setpoint_c=None)) == "sensor"


@pytest.mark.parametrize(("biased", "limit_c"), [(True, 140), (False, 145)])
def test_the_oven_may_be_3_k_above_its_band_with_bias_and_overshoot_by_10_k_without(biased, limit_c):
    assert fault(float(limit_c), biased=biased) is None
    hold = fault(limit_c + 0.1, biased=biased)
    assert hold.cause == "over_temperature"
    assert hold.reason.startswith(f"The oven reached {limit_c}.1 °C; the limit is {limit_c} °C.")


def test_a_control_loop_that_went_off_holds():
    hold = fault(heating=False)
    assert hold.cause == "setpoint" and hold.reason.startswith("The oven's control loop is off.")


def test_an_oven_that_should_be_off_may_have_any_setpoint():
    assert fault(30.0, found_setpoint_c=0.0, heating=False, setpoint_c=None) is None


@pytest.mark.parametrize(
    ("found_c", "expected"),
    [(134.5, None), (135.5, None), (134.48, "setpoint"), (135.52, "setpoint"), (270.0, "setpoint")],
)
def test_a_setpoint_may_be_rounded_to_whole_degrees(found_c, expected):
    assert cause(fault(found_setpoint_c=found_c)) == expected


def test_a_setpoint_exactly_one_rounding_step_away_has_not_changed():
    assert fault(20.0, found_setpoint_c=0.51, setpoint_c=0.0) is None


def test_a_changed_setpoint_is_told_with_both_values():
    assert fault(found_setpoint_c=25.0).reason.startswith(
        "The oven's setpoint has changed from 135 to 25 °C."
    )


@pytest.mark.parametrize(
    ("board_c", "expected"),
    [
        ([], None),
        ([150.0], None),
        ([150.1], "over_temperature"),
        ([160.0, 135.0], None),
        ([160.0, 135.0, 135.0], None),
        ([160.0, 160.0, 135.0], "over_temperature"),
        ([160.0] * 3 + [135.0] * 3, None),
        ([160.0] * 3 + [135.0] * 2, "over_temperature"),
    ],
)
def test_the_board_is_too_hot_if_most_thermometers_are_above_the_rating(board_c, expected):
    assert cause(oven_rules.board_too_hot(SETTINGS, board_c)) == expected


def test_a_hot_board_is_told_by_its_hottest_thermometer():
    assert oven_rules.board_too_hot(SETTINGS, [151.0, 163.2]).reason.startswith(
        "The board reached 163.2 °C; the limit is 150 °C."
    )


@pytest.mark.parametrize(("board_c", "expected"), [(155.0, None), (155.1, "over_temperature")])
def test_a_profile_at_the_devices_rating_leaves_the_board_the_ovens_own_margin(board_c, expected):
    at_rating = short_config(profile={"temperature_c": 150.0}).settings  # 150 + 2 + 3
    assert cause(oven_rules.board_too_hot(at_rating, [board_c])) == expected


def test_a_hot_oven_must_cool_to_half_its_tolerance_above_the_setpoint_before_the_run_goes_on():
    settings = short_config(profile={"temperature_tolerance_c": 5.0}).settings
    assert [oven_rules.too_hot_to_go_on(settings, each_c) for each_c in (30.0, 137.5)] == [None, None]
    hold = oven_rules.too_hot_to_go_on(settings, 137.6)
    assert hold.cause == "temperature"
    assert hold.reason.startswith("The oven is at 137.6 °C and must cool to 137.5 °C.")


# The band


@pytest.mark.parametrize(
    ("temperature_c", "within"),
    [
        (132.99, False),
        (133.0, True),
        (135.0, True),
        (137.0, True),
        (137.01, False),
        (270.0, False),
        (None, False),
    ],
)
def test_a_band_includes_its_edges(temperature_c, within):
    assert oven_rules.is_within(temperature_c, 135.0, 2.0) == within


def test_rounding_does_not_put_an_edge_outside_the_band():
    assert oven_rules.is_within(135.3, 135.0, 0.3)  # As floats, they differ by 0.30000000000001.


@pytest.mark.parametrize(
    ("temperature_c", "outside_s", "expected"),
    [
        (130.0, 299.9, None),
        (130.0, 300.0, "temperature"),
        (130.0, 301.0, "temperature"),
        (134.0, 999.0, None),
    ],
)
def test_an_oven_outside_its_band_holds_after_the_allowed_time(temperature_c, outside_s, expected):
    assert cause(oven_rules.out_of_band(temperature_c, 135.0, 2.0, outside_s, 300.0)) == expected


@pytest.mark.parametrize(("temperature_c", "ending"), [(130.0, ", at 130.0 °C."), (None, ".")])
def test_an_oven_outside_its_band_is_told_with_its_reading_if_there_is_one(temperature_c, ending):
    assert oven_rules.out_of_band(temperature_c, 135.0, 2.0, 310.0, 300.0).reason == (
        f"The oven has been outside 135 ± 2 °C for 310 s{ending} Check the oven."
    )


@pytest.mark.parametrize(
    ("readings_c", "distance_k"),
    [([133.0, 137.0], 0), ([135.0], 0), ([60.5, 138.0], 72.5), ([132.0, 280.5], 143.5), ([137.1], 0.1)],
)
def test_the_distance_from_a_band_is_that_of_the_furthest_reading(readings_c, distance_k):
    assert oven_rules.distance_k(readings_c, 133.0, 137.0) == distance_k


@pytest.mark.parametrize(("reading_c", "distance_k"), [(137.0000004, 0), (137.000001, 1e-6)])
def test_the_distance_is_rounded_to_a_millionth_of_a_kelvin(reading_c, distance_k):
    assert oven_rules.distance_k([reading_c], 133.0, 137.0) == distance_k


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


# The sensor


def test_the_first_reading_counts_as_a_change():
    assert oven_rules.sensor_after(None, 50.0, 135.0) == Sensor(135.0, 50.0, 50.0, False)


@pytest.mark.parametrize("reading_c", [134.9, 135.1])
def test_any_change_shows_that_a_frozen_sensor_works_again(reading_c):
    after = oven_rules.sensor_after(Sensor(135.0, 10.0, 40.0, True), 50.0, reading_c)
    assert after == Sensor(reading_c, 50.0, 50.0, False)


@pytest.mark.parametrize("is_frozen", [True, False])
def test_the_same_reading_changes_only_the_time_of_reading(is_frozen):
    after = oven_rules.sensor_after(Sensor(135.0, 10.0, 40.0, is_frozen), 50.0, float("135.0"))
    assert after == Sensor(135.0, 10.0, 50.0, is_frozen)


@pytest.mark.parametrize(
    ("reading_c", "jumped"),
    [(42.0, False), (47.0, False), (47.1, True), (33.0, False), (32.9, True), (80.0, True)],
)
def test_a_still_reading_has_jumped_beyond_2_k_and_a_quarter_kelvin_a_second(reading_c, jumped):
    assert oven_rules.has_jumped(Sensor(40.0, 1000.0, 1100.0), 1120.0, reading_c) == jumped  # 2 + 20 / 4


def test_a_jump_is_possible_after_a_long_time_without_readings():
    assert not oven_rules.has_jumped(Sensor(135.0, 0.0, 100.0), 600.0, 25.0)  # 2 + 500 / 4 = 127 K


@pytest.mark.parametrize(("read_utc", "jumped"), [(69.9, False), (70.0, True)])
def test_only_a_reading_that_stood_still_for_a_minute_can_jump(read_utc, jumped):
    assert oven_rules.has_jumped(Sensor(135.0, 10.0, read_utc), 75.0, 100.0) == jumped


@pytest.mark.parametrize(
    ("reading_c", "setpoint_c", "unchanged_s", "fails"),
    [
        (135.0, None, 645.1, True),
        (135.0, None, 645.0, False),
        (135.0, None, 10.0, False),
        (60.1, None, 999.0, True),
        (60.0, None, 999.0, False),
        (30.0, None, 999.0, False),
        (135.0, 132.4, 999.0, True),
        (135.0, 132.5, 999.0, False),
        (135.0, 135.0, 999.0, False),
    ],
)
def test_a_hot_oven_that_is_turned_down_must_show_it_within_645_s(reading_c, setpoint_c, unchanged_s, fails):
    assert oven_rules.fails_to_cool(reading_c, setpoint_c, unchanged_s) == fails


@pytest.mark.parametrize(("ramp_c_per_min", "allowed_s"), [(0.0, 300.0), (3.0, 340.0), (16.0, 307.5)])
def test_a_heating_oven_must_show_it_within_300_s_and_2_k_of_its_ramp(ramp_c_per_min, allowed_s):
    found = [
        oven_rules.fails_to_heat(25.0, 133.0, ramp_c_per_min, unchanged_s)
        for unchanged_s in (10.0, allowed_s, just_above(allowed_s))
    ]
    assert found == [False, False, True]


@pytest.mark.parametrize(("reading_c", "fails"), [(131.9, True), (132.0, False), (135.0, False)])
def test_a_reading_within_a_kelvin_of_its_band_need_not_move(reading_c, fails):
    assert oven_rules.fails_to_heat(reading_c, 133.0, 3.0, 9999.0) == fails


@pytest.mark.parametrize(
    ("tested_s", "second_k", "after_s"),
    [
        (inf, None, 1800),
        (5000.0, None, 1800),
        (inf, 0.2, 1800),
        (5000.0, 0.0, 14_400),
        (5000.0, -1.5, 14_400),
    ],
)
def test_a_still_sensor_is_tested_in_time_and_eight_times_later_once_tested_and_agreed_with(
    tested_s, second_k, after_s
):
    found = [
        oven_rules.sensor_needs_test(still_s, tested_s, second_k, 1800.0)
        for still_s in (after_s - 0.1, after_s, after_s + 1)
    ]
    assert found == [False, True, True]


@pytest.mark.parametrize("second_k", [1.51, -1.51])
@pytest.mark.parametrize(
    ("tested_s", "needs_test"), [(inf, True), (600.1, True), (600.0, False), (5.0, False)]
)
def test_a_second_opinion_that_has_moved_asks_for_a_test_at_most_every_ten_minutes(
    second_k, tested_s, needs_test
):
    assert oven_rules.sensor_needs_test(1.0, tested_s, second_k, 1800.0) == needs_test


@pytest.mark.parametrize("devices", [3, 4])
@pytest.mark.parametrize(("factor", "change_k"), [(8.0, 30), (1.0, 0), (0.5, -10)])
def test_a_doubling_of_the_lots_leakage_stands_for_10_k(factor, change_k, devices):
    then_a = np.full(devices, 3e-6)
    assert oven_rules.leakage_change_k(then_a * factor, then_a) == pytest.approx(change_k)


@pytest.mark.parametrize(("now", "then"), [(nan, 1.0), (1.0, nan), (inf, 2.0), (2.0, inf)])
def test_two_devices_are_no_thermometer(now, then):
    assert oven_rules.leakage_change_k(np.array([2.0, 2.0, now]), np.array([1.0, 1.0, then])) is None


@pytest.mark.parametrize(
    ("setpoint_c", "reading_c", "test_c"),
    [
        (135.0, 136.0, 132.5),
        (135.0, 134.0, 131.5),
        (60.1, 60.0, 57.5),
        (60.0, 59.0, 62.5),
        (30.0, 31.0, 33.5),
        (60.0, 62.0, 63.0),  # No higher than the highest.
    ],
)
def test_a_hot_oven_is_tested_downwards_and_a_cool_one_upwards(setpoint_c, reading_c, test_c):
    assert oven_rules.setpoint_for_test_c(setpoint_c, reading_c, 2.5, highest_c=63.0) == test_c


# Cooling


def will_pass(readings_c, limit_c):
    return oven_rules.is_cooling_below(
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
    assert oven_rules.is_cooling_below(history, limit_c) == passes  # 50, 45 and 42 °C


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
    assert oven_rules.is_cooling_below(history, 32.0) == arrives


def board_has_settled(*readings):
    """After each of these (seconds, thermometers) in turn, for a band of 133 to 137 °C."""
    progress, settled = {}, []
    for at_s, readings_c in readings:
        progress, has_settled = oven_rules.board_after(progress, at_s, readings_c, 133.0, 137.0)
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
    assert oven_rules.is_coasting(reading_c, target_c) == coasting

"""The oven's rules, for a profile of 135 ± 2 °C and devices rated at 150 °C."""

from math import inf, nan

import numpy as np
import pytest

from drivers import OvenReading
from rig.records import Sensor
from rig.safety import oven_rules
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
        (60.0, 60.5, 63.0),
        (60.0, 62.0, 57.5),  # No higher than the highest.
    ],
)
def test_a_hot_oven_is_tested_downwards_and_a_cool_one_upwards_within_the_rating(
    setpoint_c, reading_c, test_c
):
    assert oven_rules.setpoint_for_test_c(setpoint_c, reading_c, 2.5, highest_c=63.0) == test_c

"""The comparisons that raise flags. They have no unit, so most tests use small whole numbers as currents."""

from math import nan

import numpy as np
import pytest

from rig.watching.flags import Finding, find_flags, find_outliers, intermittent, no_current


def findings(now, before=None, lowest=None, floor=1.0, lots=None, creep_factor=3.0, **options):
    rows = [np.array(row or [nan] * len(now), float) for row in (now, before, lowest)]
    lots = [np.array(lot) for lot in lots or [range(len(now))]]
    return list(find_flags(*rows, np.full(len(now), floor), lots, creep_factor, **options))


def flags(*rows, **options):
    return [(finding.position, finding.kind) for finding in findings(*rows, **options)]


def test_a_steady_lot_raises_no_flag():
    assert flags([20, 30, 40], [20, 30, 40], [20, 30, 40]) == []


@pytest.mark.parametrize(("current", "expected"), [(160, []), (160.1, [(2, "outlier")])])
def test_an_outlier_leaks_more_than_eight_times_its_lots_median(current, expected):
    assert flags([10, current, 20, 25, 15]) == expected


@pytest.mark.parametrize(("current", "expected"), [(300, []), (300.1, [(9, "outlier")])])
def test_in_a_wide_lot_an_outlier_also_leaks_five_times_the_upper_quartile(current, expected):
    assert flags([1, 2, 3, 4, 10, 50, 60, 70, current]) == expected


def test_the_median_of_an_even_lot_is_the_lower_of_the_middle_two():
    (finding,) = findings([10, 20, 25, 161])
    assert finding.detail == {"current_a": 161, "median_a": 20}


@pytest.mark.parametrize(("current", "expected"), [(40, []), (40.1, [(3, "outlier")])])
def test_in_a_lot_below_the_floor_an_outlier_is_eight_times_the_floor(current, expected):
    assert flags([0, 1, current], floor=5.0) == expected


def test_without_a_lot_to_compare_with_a_fall_in_the_cooling_is_no_step():
    assert flags([10, 10], [40, 40], is_cooling=True) == []
    assert flags([10, 40, 40], [40, 40, 40], is_cooling=True) == [(1, "step")]
    alone, among_three = findings([90, 40], [40, 40], is_cooling=True) + findings([90, 40, 40], [40, 40, 40])
    assert "its lot" not in alone.text and "its lot" in among_three.text


def test_two_readings_are_no_lot():
    assert flags([10, 9999, nan]) == []


def test_each_device_is_compared_with_its_own_lot():
    now = [10, 500, 10, 500, 500, 500]
    assert flags(now, lots=[[1, 3, 5], [0, 2, 4]]) == [(5, "outlier")]


def test_readings_with_no_past_can_only_be_outliers():
    found = find_outliers(np.array([2e-5, 2e-5, 9e-4]), np.full(3, 1e-7), [np.arange(3)])
    assert [(finding.position, finding.kind) for finding in found] == [(3, "outlier")]


@pytest.mark.parametrize(
    ("current", "expected"), [(60, []), (60.1, [(1, "step")]), (15, []), (14.9, [(1, "step")])]
)
def test_a_step_is_more_than_a_doubling_or_a_halving(current, expected):
    assert flags([current, 30, 30, 30], [30] * 4) == expected


@pytest.mark.parametrize(("current", "expected"), [(90, []), (180, []), (180.1, [(1, "step")])])
def test_a_step_is_measured_against_the_lots_own_change(current, expected):
    assert flags([current, 90, 90, 90], [30] * 4) == expected


@pytest.mark.parametrize(
    ("before", "now", "expected"),
    [(1, 20, []), (1, 20.1, [(1, "step")]), (20, 1, []), (20.1, 1, [(1, "step")])],
)
def test_near_the_floor_a_step_must_reach_four_times_the_floor(before, now, expected):
    assert flags([now], [before], floor=5.0) == expected


def test_a_device_that_stayed_while_its_lot_moved_is_not_said_to_have_jumped():
    found = findings([2e-5, 6e-5, 6e-5, 6e-5], [2e-5] * 4, floor=1e-7)
    assert not any("jumped from 20.0 µA to 20.0 µA" in finding.text for finding in found)


@pytest.mark.parametrize(("current", "expected"), [(50, []), (50.1, [(2, "creep")])])
def test_a_creep_is_a_rise_past_the_creep_factor_from_the_lowest_level(current, expected):
    assert flags([20, current, 20], [20, 49, 20], [20] * 3, creep_factor=2.5) == expected


@pytest.mark.parametrize(("current", "expected"), [(90, []), (90.1, [(1, "creep")])])
def test_a_creep_is_measured_against_the_lots_own_rise(current, expected):
    assert flags([current, 30, 30], lowest=[20] * 3) == expected  # 20 × 1.5 × 3


@pytest.mark.parametrize(("current", "expected"), [(60, []), (60.1, [(1, "creep")])])
def test_a_lot_that_has_fallen_does_not_make_a_creep_easier(current, expected):
    assert flags([current, 10, 10], lowest=[20] * 3) == expected


@pytest.mark.parametrize(("current", "expected"), [(15, []), (15.1, [(1, "creep")])])
def test_a_creep_is_measured_from_no_lower_than_the_floor(current, expected):
    assert flags([current], lowest=[1], floor=5.0) == expected


def test_a_step_is_not_a_creep_too():
    assert flags([100, 20, 20], [20] * 3, [20] * 3) == [(1, "step")]


@pytest.mark.parametrize(("before", "kind"), [(20, "step"), (900, "creep")])
def test_an_outlier_may_also_have_stepped_or_crept(before, kind):
    assert flags([20, 20, 900], [20, 20, before], [20] * 3) == [(3, "outlier"), (3, kind)]


def test_a_device_with_no_reading_raises_no_flag():
    assert flags([nan, 20, 20, 20], [20] * 4, [20] * 4) == []


def test_an_outlier_is_told_with_its_lots_median():
    (finding,) = findings([2e-5, 2e-5, 9e-4], floor=1e-7)
    assert finding.text.startswith("leaks 900.0 µA, and the median of its lot is 20.0 µA. The device may be")


def test_a_step_is_told_from_the_check_before():
    (finding,) = findings([7e-5], [3e-5], [1e-5], floor=1e-7)
    assert finding.text.startswith("has a leakage that jumped from 30.0 µA to 70.0 µA")
    assert "may be unstable" in finding.text and finding.detail == {"from_a": 3e-5, "to_a": 7e-5}


def test_a_creep_is_told_from_the_lowest_level():
    (finding,) = findings([7e-5], [6e-5], [1e-5], floor=1e-7)
    assert finding.text.startswith("has a leakage that crept from 10.0 µA to 70.0 µA")
    assert "may be degrading" in finding.text and finding.detail == {"from_a": 1e-5, "to_a": 7e-5}


def test_a_missing_current_is_told_with_its_reading_and_what_it_costs():
    finding = no_current(4, 3e-9)
    assert finding == Finding(4, "no_current", finding.text, {"current_a": 3e-9})
    assert "its channel reads 3.0 nA" in finding.text and "Its stress hours stop" in finding.text


def test_an_intermittent_reading_is_told_with_the_limit():
    finding = intermittent(4, 3e-3, 2e-3)
    assert finding == Finding(4, "intermittent", finding.text, {"limit_a": 2e-3})
    assert finding.text.startswith("read 3000.0 µA, above the limit of 2000.0 µA, but was back below it")

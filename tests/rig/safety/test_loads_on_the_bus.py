"""A bleeder, and failed devices that stay on the bus. Unless a test says more, a short draws 50 mA."""

from dataclasses import replace
from math import inf

import pytest

from rig.records import Balance
from rig.safety.current_rules import scanner_disagrees
from rig.safety.device_rules import over_limit
from rig.safety.rating_rules import exceeded_by_a_short, failed_device_too_hot
from rig.safety.unscanned_rules import highest_without_scanner_a, shorts_in
from tests.rig.safety.edges import LIMITS, cause, scan
from tests.rig.safety.fakes import CHANNELS
from tests.rig.short_runs import short_config

WITH_BLEEDER = replace(LIMITS, bleeder_siemens=1 / 50e3)


def test_the_first_total_may_hold_a_stated_bleeders_current():
    assert highest_without_scanner_a(None, 7, WITH_BLEEDER) == pytest.approx(0.039)  # 7 × 2 + 10 + 15 mA


@pytest.mark.parametrize(
    ("balance", "least_total_a"),
    [
        (Balance(0.010, 0.002), 0.093),  # 90 mA, and the bleeder's 8 mA at 400 V, less a step
        (Balance(0.020, 0.002), 0.093),
        (Balance(0.007, 0.002), 0.090),  # The supply is known to read 3 mA low.
    ],
)
def test_a_stated_bleeder_does_not_hide_a_scanner_that_reads_too_much(balance, least_total_a):
    totals_a = (least_total_a + 1e-5, least_total_a - 1e-5)
    scans = [scan([0.1], bus_v=(500.0, 400.0), total_a=(total_a, total_a)) for total_a in totals_a]
    assert [cause(scanner_disagrees(each, balance, WITH_BLEEDER)) for each in scans] == [None, "scanner"]


@pytest.mark.parametrize(
    ("shorts", "lowest_ma", "highest_ma"), [(2, 89, 111), (3, 136.5, 163.5), (8, 386.5, 413.5)]
)
def test_a_rise_must_fit_its_shorts_within_a_tenth_and_a_quarter_of_one_and_the_supplys_milliampere(
    shorts, lowest_ma, highest_ma
):
    rises_ma = (lowest_ma - 0.1, lowest_ma + 0.1, highest_ma - 0.1, highest_ma + 0.1)
    assert [shorts_in(rise_ma / 1e3, LIMITS) for rise_ma in rises_ma] == [0, shorts, shorts, 0]


def test_the_smallest_rise_is_one_partly_shorted_device():
    assert shorts_in(1e-3, LIMITS) == 1


@pytest.mark.parametrize(("total_a", "is_hard"), [(0.1399, False), (0.1401, True)])
def test_each_short_left_on_the_bus_must_be_in_the_total_before_a_new_one_is_believed(total_a, is_hard):
    now = scan([inf, inf, 0.0, inf], total_a=(total_a, total_a), out_of_test=[1, 2, 3])  # 100 + 25 + 15 mA
    assert [each.is_hard_short for each in over_limit(now, [], LIMITS)] == [is_hard]


# The ratings, at 600 V with a clamp of 15 V


def exceeded(sense_ohm=1000.0, **wiring):
    return " ".join(exceeded_by_a_short(short_config(wiring=wiring).settings, sense_ohm))


def test_a_sense_resistor_with_no_rating_bears_a_quarter_of_a_watt():
    assert exceeded(900.0, sense_max_w=None) == ""  # (15 V)² / 900 Ω
    assert "0.26 W into the sense resistor" in exceeded(880.0, sense_max_w=None)


def test_a_clamp_with_no_rating_bears_four_tenths_of_a_watt():
    assert (
        exceeded(limiter_ohm=14_100.0, clamp_max_w=None) == ""
    )  # 15 V × (585 V / 14.1 kΩ - 15 mA) = 0.397 W
    assert "0.40 W into the clamp" in exceeded(limiter_ohm=14_000.0, clamp_max_w=None)


@pytest.mark.parametrize(("limiter_ohm", "shown_w"), [(1e6, "0.36"), (36_000.0, "9.51"), (32_500.0, "10.5")])
def test_a_series_resistor_with_no_rating_bears_no_short_however_small(limiter_ohm, shown_w):
    assert exceeded(limiter_ohm=limiter_ohm, limiter_max_w=None).startswith(
        f"At 600 V a short puts {shown_w} W into"
    )


def test_a_failed_device_may_heat_itself_by_50_k():
    settings = short_config().settings  # 5 K/W
    assert failed_device_too_hot(settings, 10.0) is None
    assert "by 51 K at 5 K/W" in failed_device_too_hot(settings, 10.15)


def test_a_channel_that_still_feeds_a_failed_device_is_never_borne():
    assert exceeded_by_a_short(short_config(**CHANNELS).settings, 0.0) == ["The channel may be faulty."]

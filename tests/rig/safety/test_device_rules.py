"""When a device is tripped. The limit is 2 mA, a short draws 50 mA, and 0.5 mA heats a device."""

from dataclasses import replace
from math import inf, nan

import numpy as np
import pytest

from rig.safety.device_rules import (
    GoOn,
    ReadAgain,
    Suspect,
    TripDevice,
    confirm,
    drawn_a,
    from_the_return_a,
    is_over_limit,
    lot_change,
    over_limit,
    remembered,
    running_away,
    to_decide_now,
)
from tests.rig.safety.edges import LIMITS, just_above, just_below, scan

GOOD_A = 2e-5
IN_SURGE_S = 5.0


def suspected(now, history=(), limits=LIMITS):
    return [suspect.position for suspect in over_limit(now, history, limits)]


def hard_shorts(now):
    return [suspect.position for suspect in over_limit(now, [], LIMITS) if suspect.is_hard_short]


# Above the limit


def test_a_current_of_either_sign_is_over_the_limit_only_beyond_it():
    now = replace(scan([GOOD_A, 2e-3, just_above(2e-3), -3e-3, inf, nan]), return_ohm=0.0)
    assert is_over_limit(now, LIMITS).tolist() == [False, False, True, True, True, False]


def test_a_position_that_is_out_of_the_test_is_never_suspected():
    assert suspected(scan([0.05, 0.05], out_of_test=[1])) == [2]


@pytest.mark.parametrize(("return_ohm", "share"), [(None, 0.1 / 800), (0.4, 0.8 / 800), (0.0, 0.0)])
@pytest.mark.parametrize(("failed_a", "drawn_a"), [(inf, 0.05), (0.01, 0.01), (0.07, 0.07)])
@pytest.mark.parametrize("is_above", [False, True])
def test_the_limit_allows_for_other_failed_devices_in_the_shared_return(
    return_ohm, share, failed_a, drawn_a, is_above
):
    limit_a = 2e-3 + share * drawn_a
    now = replace(scan([failed_a, 1e-3, nan, limit_a + (1e-9 if is_above else -1e-9)]), return_ohm=return_ohm)
    assert is_over_limit(now, LIMITS).tolist() == [True, False, False, is_above]


@pytest.mark.parametrize(
    ("total_a", "is_over"), [((0.01, 0.06), False), ((0.01, 0.04), True), ((0.06, 0.01), False)]
)
def test_the_limit_allows_for_a_short_that_began_or_ended_during_the_scan(total_a, is_over):
    # A change of 50 mA adds 6.25 µA, and one of 30 mA adds 3.75 µA.
    assert is_over_limit(scan([GOOD_A, 2.005e-3], total_a=total_a), LIMITS).tolist() == [False, is_over]


def test_a_devices_own_failure_during_the_scan_does_not_raise_its_limit():
    assert over_limit(scan([GOOD_A, 0.04], total_a=(0.0, 0.04)), [], LIMITS)[0].threshold_a == 2e-3


def test_each_position_is_judged_with_its_own_sense_resistor():
    now = replace(scan([inf, inf, GOOD_A, GOOD_A]), sense_ohms=[800.0, 10_800.0, 100.0, 10_000.0])
    assert drawn_a(now, LIMITS) == pytest.approx([0.05, 0.025, GOOD_A, GOOD_A])
    assert from_the_return_a(now, LIMITS)[2:] == pytest.approx([75e-6, 0.75e-6])  # 75 mA in 0.1 Ω


@pytest.mark.parametrize(
    ("sense_ohm", "other_a", "earlier_a", "positions"),
    [
        (2000.0, inf, 0.02, [1, 2]),
        (2001.0, inf, 0.02, []),
        (2001.0, GOOD_A, 0.02, [2]),
        (2000.0, inf, 0.0151, [1, 2]),
        (2000.0, inf, 0.0149, []),
        (2000.0, GOOD_A, 0.0149, [2]),
    ],
)
def test_two_overloads_are_judged_by_the_total_only_if_each_is_large_and_it_has_not_risen(
    sense_ohm, other_a, earlier_a, positions
):
    limits = replace(LIMITS, position=replace(LIMITS.position, sense_ohm=sense_ohm))
    before = scan([other_a, inf], 10.0, total_a=(earlier_a, earlier_a))
    assert suspected(scan([other_a, inf], 80.0, total_a=(0.02, 0.02)), [before], limits) == positions


@pytest.mark.parametrize("sense_ohm", [10e3, 100e3])
def test_a_short_that_begins_during_the_scan_does_not_end_another_devices_surge(sense_ohm):
    limits = replace(LIMITS, position=replace(LIMITS.position, sense_ohm=sense_ohm))
    before = scan([GOOD_A, inf], 10.0, total_a=(0.008, 0.008))
    assert suspected(scan([GOOD_A, inf], 80.0, total_a=(0.006, 0.056)), [before], limits) == []


def test_a_short_on_the_bus_is_counted_by_its_own_circuit_before_another_is_called_hard():
    limits = replace(LIMITS, position=replace(LIMITS.position, sense_ohm=90_800.0))  # Its short draws 5 mA.
    now = scan([inf, inf], IN_SURGE_S, total_a=(0.052, 0.052), out_of_test=[1])
    assert suspected(replace(now, sense_ohms=[800.0, 90_800.0]), limits=limits) == []


def test_channels_of_a_supply_share_no_return():
    limits = replace(LIMITS, lowest_sense_ohm=0.0, has_channels=True)
    assert suspected(scan([0.01, just_above(2e-3), 2e-3], out_of_test=[1]), limits=limits) == [2]


def test_each_suspect_has_its_position_its_reading_and_the_limit():
    assert over_limit(scan([GOOD_A, 3e-3, GOOD_A, 0.05]), [], LIMITS) == [
        Suspect(2, "over_limit", pytest.approx(2e-3 + 0.05 * 0.1 / 800), (3e-3,), False),
        Suspect(4, "over_limit", pytest.approx(2e-3 + 3e-3 * 0.1 / 800), (0.05,), True),
    ]


@pytest.mark.parametrize(
    ("current_a", "positions"), [(just_below(0.9 * 0.05), []), (0.9 * 0.05, [1]), (0.05, [1]), (-0.05, [1])]
)
def test_nine_tenths_of_a_shorts_current_is_suspected_even_during_the_surge(current_a, positions):
    assert suspected(scan([current_a], IN_SURGE_S)) == positions


@pytest.mark.parametrize("bus_v", [(200.0, 400.0), (400.0, 200.0)])
def test_a_short_is_judged_at_the_higher_bus_voltage(bus_v):
    assert hard_shorts(scan([0.035, 0.037], bus_v=bus_v)) == [2]  # 0.9 × 400 V / 10 kΩ = 36 mA


@pytest.mark.parametrize(("total_a", "positions"), [(just_below(0.04), []), (0.04, [1]), (0.05, [1])])
def test_an_overload_is_a_hard_short_only_if_the_supply_shows_half_a_short_beyond_15_ma(total_a, positions):
    assert hard_shorts(scan([inf], total_a=(total_a, total_a))) == positions


@pytest.mark.parametrize(("total_a", "positions"), [(0.1279, []), (0.1281, [1, 3, 5]), (0.3, [1, 3, 5])])
def test_the_supply_must_show_a_short_for_each_overload_beyond_the_other_currents(total_a, positions):
    # 2.5 × 50 mA, and 3 mA in the other devices.
    assert hard_shorts(scan([inf, 1.5e-3, inf, nan, inf, 1.5e-3], total_a=(total_a, total_a))) == positions


@pytest.mark.parametrize(
    ("age_s", "total_a", "positions"),
    [
        (599.9, (0.0, 0.05), []),
        (599.9, (0.05, 0.0), []),
        (599.9, (0.05, 0.05), [1]),
        (600.0, (0.0, 0.05), [1]),
        (601.0, (0.0, 0.05), [1]),
        (600.0, (0.05, 0.0), []),
    ],
)
def test_both_totals_must_show_the_short_during_the_surge_and_only_the_later_one_after_it(
    age_s, total_a, positions
):
    assert hard_shorts(scan([inf], age_s, total_a=total_a)) == positions


# The surge at bias-on


@pytest.mark.parametrize(("age_s", "positions"), [(599.9, []), (600.0, [1]), (601.0, [1])])
def test_a_falling_current_is_given_ten_minutes(age_s, positions):
    assert suspected(scan([3e-3], age_s), [scan([9e-3], 500.0)]) == positions


def test_the_first_scan_of_a_surge_suspects_nobody():
    assert suspected(scan([9e-3], 100.0)) == []


@pytest.mark.parametrize(("age_s", "positions"), [(39.9, []), (40.0, [1]), (75.0, [1])])
def test_a_steady_current_is_suspected_once_two_scans_are_30_s_apart(age_s, positions):
    assert suspected(scan([3e-3], age_s), [scan([3e-3], 10.0)]) == positions


@pytest.mark.parametrize(("age_s", "positions"), [(15.9, []), (16.0, [1])])
def test_a_very_short_run_waits_less_for_the_trend(age_s, positions):
    assert suspected(scan([3e-3], age_s), [scan([3e-3], 10.0)], replace(LIMITS, surge_s=6.0)) == positions


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("current_a", "positions"), [(just_below(0.99 * 4e-3), []), (0.99 * 4e-3, [2]), (5e-3, [2])]
)
def test_a_current_is_still_falling_below_99_percent_of_the_earlier_one(current_a, positions, sign):
    assert suspected(scan([0, sign * current_a], 100.0), [scan([0, sign * 4e-3], 50.0)]) == positions


@pytest.mark.parametrize(
    ("earlier_a", "positions"), [([9e-3, 9e-3, 3e-3, 9e-3], [1]), ([3e-3, 3e-3, 9e-3, 3e-3], [])]
)
def test_the_trend_is_taken_from_the_latest_scan_that_is_old_enough(earlier_a, positions):
    history = [scan([current_a], 30.0 * turn) for turn, current_a in enumerate(earlier_a)]
    assert suspected(scan([3e-3], 100.0), history) == positions


def test_an_overload_that_has_come_into_range_is_still_falling():
    assert suspected(scan([9e-3], 100.0), [scan([inf], 50.0)]) == []


def test_a_current_that_has_risen_to_an_overload_is_no_surge_whatever_the_total_does():
    history = [scan([9e-3], 50.0, total_a=(0.02, 0.02))]
    assert suspected(scan([inf], 100.0, total_a=(0.015, 0.015)), history) == [1]


@pytest.mark.parametrize(("total_a", "positions"), [(0.0197, []), (0.99 * 0.02, [1]), (0.021, [1])])
def test_a_lasting_overload_is_judged_by_whether_the_total_falls(total_a, positions):
    bus_v = (300.0, 512.0)
    history = [
        scan([inf], age_s, bus_v=bus_v, total_a=(0.5, then_a))
        for age_s, then_a in ((0.0, 0.09), (30.0, 0.001), (60.0, 0.02))
    ]
    assert suspected(scan([inf], 100.0, bus_v=bus_v, total_a=(total_a, total_a)), history) == positions


@pytest.mark.parametrize(("bus_v", "positions"), [(404.0, [1]), (404.1, [])])
def test_in_current_limit_a_rising_bus_shows_that_the_surge_is_falling(bus_v, positions):
    history = [scan([inf], 50.0, bus_v=(100.0, 400.0), total_a=(0.015, 0.015))]
    now = scan([inf], 100.0, bus_v=(500.0, bus_v), total_a=(0.015, 0.015))
    assert suspected(now, history) == positions  # 400 V / 0.99 = 404.04 V


# Runaway


def runaways(*currents_ua, ages_s=(1000, 1100, 1200, 1300), noise_a=1e-6, limits=LIMITS, out_of_test=()):
    """Each argument is one device's current at each age. The last age is now."""
    *history, now = (
        scan([device_ua[turn] / 1e6 for device_ua in currents_ua], float(age_s), out_of_test=out_of_test)
        for turn, age_s in enumerate(ages_s)
    )
    return running_away(now, history, limits, noise_a)


STEADY = [20, 20, 20, 20]
GROWING = [250, 400, 600, 1000]


def test_a_current_that_heats_has_tripled_and_keeps_growing_is_running_away():
    assert runaways(STEADY, GROWING, STEADY, GROWING, STEADY) == [
        Suspect(2, "rising", pytest.approx(750e-6), (1e-3,)),
        Suspect(4, "rising", pytest.approx(750e-6), (1e-3,)),
    ]


@pytest.mark.parametrize(("now_ua", "count"), [(749, 0), (750, 0), (751, 1)])
def test_a_runaway_must_have_risen_past_the_rise_factor(now_ua, count):
    assert len(runaways([250, 400, 600, now_ua])) == count


@pytest.mark.parametrize(("now_ua", "thresholds_a"), [(499, []), (500, []), (501, [5e-4])])
def test_a_runaway_must_be_large_enough_to_heat_the_device(now_ua, thresholds_a):
    assert [suspect.threshold_a for suspect in runaways([10, 50, 200, now_ua])] == thresholds_a


@pytest.mark.parametrize(("now_ua", "count"), [(2000, 1), (2001, 0)])
def test_a_runaway_above_the_limit_is_left_to_that_rule(now_ua, count):
    assert len(runaways([250, 400, 600, now_ua])) == count


def test_a_position_out_of_the_test_does_not_run_away():
    assert [suspect.position for suspect in runaways(GROWING, GROWING, out_of_test=[1])] == [2]


@pytest.mark.parametrize(
    "currents_ua",
    [[100, 1000, 1000, 1000], [100, 100, 400, 1000], [100, 400, 400, 1000], [100, 400, 900, 900]],
)
def test_a_current_that_paused_in_any_of_the_last_three_steps_is_not_running_away(currents_ua):
    assert runaways(currents_ua) == []


def test_a_current_that_jumped_and_then_only_rises_with_its_lot_is_not_running_away():
    jumped, warming = [80, 800, 900, 1000], [80, 80, 90, 100]
    assert runaways(jumped, warming, warming, warming) == []
    assert len(runaways(jumped, STEADY, STEADY, STEADY)) == 1


def test_the_rise_counts_from_the_oldest_scan_and_the_growth_only_over_the_last_three_steps():
    (suspect,) = runaways([200, 600, 600, 700, 800, 900], ages_s=range(1000, 1600, 100))
    assert suspect.threshold_a == pytest.approx(600e-6)


def test_two_earlier_scans_are_too_few():
    assert runaways([250, 600, 1000], ages_s=(1000, 1100, 1200)) == []


@pytest.mark.parametrize(("age_s", "count"), [(1229.9, 0), (1230, 1)])
def test_a_scan_counts_as_a_step_once_it_is_30_s_old(age_s, count):
    assert len(runaways(GROWING, ages_s=(1000, 1100, 1200, age_s))) == count


@pytest.mark.parametrize(("now_ua", "count"), [(1095.8, 0), (1095.9, 1)])
def test_each_step_must_grow_at_half_the_rate_of_the_rise_factor_per_window(now_ua, count):
    assert len(runaways([100, 400, 1000, now_ua])) == count  # 3 ** (100 s / 600 s / 2) = 1.09587


@pytest.mark.parametrize(("now_ua", "count"), [(1315, 0), (1317, 1)])
def test_a_longer_step_must_grow_more(now_ua, count):
    # 3 ** (300 s / 600 s / 2) = 1.316
    assert len(runaways([100, 400, 1000, now_ua], ages_s=(40, 80, 120, 420))) == count


@pytest.mark.parametrize(("second_ua", "count"), [(199, 0), (200, 0), (201, 1)])
def test_growth_within_the_noise_is_no_growth(second_ua, count):
    assert len(runaways([100, second_ua, 500, 1000], noise_a=1e-4)) == count


def test_a_lot_that_warms_up_together_does_not_run_away():
    assert runaways(GROWING, GROWING, GROWING) == []


def test_the_rise_is_measured_against_the_lots_own_rise():
    (suspect,) = runaways([20, 20, 20, 25], [20, 20, 20, 25], GROWING)
    assert suspect.threshold_a == pytest.approx(937.5e-6)  # 250 µA × 3 × 1.25


def test_a_lot_that_falls_does_not_lower_the_threshold():
    (suspect,) = runaways([20, 20, 20, 10], [20, 20, 20, 10], GROWING)
    assert suspect.threshold_a == pytest.approx(750e-6)


def test_positions_out_of_the_test_are_no_part_of_the_lot():
    assert len(runaways(GROWING, GROWING, GROWING, out_of_test=[1, 2])) == 1


# The history


def ages_remembered(history_s, now_s, window_s=600.0):
    history = [scan([GOOD_A], float(age_s)) for age_s in history_s]
    kept = remembered(history, scan([GOOD_A], now_s), replace(LIMITS, rise_window_s=window_s))
    return [each.age_s for each in kept]


def test_the_first_scan_is_remembered():
    assert ages_remembered([], 2.0) == [2]


@pytest.mark.parametrize(("now_s", "added"), [(109.9, []), (110.0, [110]), (170.0, [170])])
def test_remembered_scans_are_at_least_30_s_apart(now_s, added):
    assert ages_remembered([0, 40, 80], now_s) == [0, 40, 80, *added]


@pytest.mark.parametrize(("now_s", "oldest_s"), [(800.0, 200), (800.1, 300)])
def test_scans_older_than_the_rise_window_are_forgotten(now_s, oldest_s):
    assert ages_remembered(range(100, 800, 100), now_s) == [*range(oldest_s, 800, 100), now_s]


def test_four_scans_are_kept_however_short_the_window():
    assert ages_remembered(range(100, 800, 100), 800.0, window_s=50.0) == [500, 600, 700, 800]


# The lot


@pytest.mark.parametrize(
    ("now", "change"), [([3, 21], 1.0), ([3, 21, 5], 2.5), ([3, 21, 5, 7], 2.5), ([9, 21, 5, 7, 1], 3.5)]
)
def test_the_lots_change_is_the_lower_median_of_at_least_three_ratios(now, change):
    assert lot_change(np.array(now, float), np.full(len(now), 2.0), 1.0) == change


@pytest.mark.parametrize(("now", "earlier"), [(99, 1.0), (99, 0.5), (99, nan), (99, inf), (inf, 2), (nan, 2)])
def test_a_reading_at_the_floor_missing_or_overloaded_is_no_part_of_the_lots_change(now, earlier):
    assert lot_change(np.array([6.0, 6, now]), np.array([2.0, 2, earlier]), 1.0) == 1.0


def test_each_position_may_have_its_own_floor():
    assert lot_change(np.array([4.0, 6, 8, 99]), np.full(4, 2.0), np.array([1.0, 1, 1, 3])) == 3.0


# Confirmation


@pytest.mark.parametrize("readings_a", [(3e-3,), (3e-3, 3e-3)])
@pytest.mark.parametrize(("is_hard_short", "fine"), [(False, True), (True, False)])
def test_a_suspect_is_read_twice_more_and_finely_unless_it_is_a_hard_short(readings_a, is_hard_short, fine):
    assert confirm(Suspect(1, "over_limit", 2e-3, readings_a, is_hard_short)) == ReadAgain(fine)


@pytest.mark.parametrize("readings_a", [(3e-3, 2e-3), (3e-3, 3e-3, 1e-3), (3e-3, 1e-3, 3e-3)])
def test_one_reading_within_the_threshold_clears_a_suspect(readings_a):
    assert confirm(Suspect(1, "over_limit", 2e-3, readings_a)) == GoOn()


@pytest.mark.parametrize("readings_a", [(3e-3, 4e-3, 5e-3), (3e-3, -4e-3, inf, 5e-3)])
def test_three_readings_above_the_limit_trip_the_device_with_the_last_one(readings_a):
    assert confirm(Suspect(1, "over_limit", 2e-3, readings_a)) == TripDevice(
        "its leakage (5000.0 µA) is above the limit of 2000.0 µA"
    )


def test_a_confirmed_runaway_says_that_it_keeps_growing():
    assert confirm(Suspect(1, "rising", 6e-4, (7e-4, 8e-4, 9e-4))) == TripDevice(
        "its leakage (900.0 µA) has risen past 600.0 µA and keeps growing"
    )


# Which suspects come first


@pytest.mark.parametrize(
    ("kinds", "relay_is_opening", "chosen"),
    [
        (["soft", "hard", "overload", "hard", "hard"], False, [2, 4, 5]),
        (["soft", "hard"], True, [2]),
        (["soft", "overload", "overload", "overload"], False, [2, 3]),
        (["soft", "overload"], True, [2]),
        (["soft", "soft", "soft"], False, [1, 2]),
        (["soft"], True, []),
    ],
)
def test_a_lesser_leak_is_not_judged_while_a_short_is_in_the_total(kinds, relay_is_opening, chosen):
    suspects = [
        Suspect(position, "over_limit", 2e-3, (3e-3 if kind == "soft" else inf,), kind == "hard")
        for position, kind in enumerate(kinds, 1)
    ]
    assert [each.position for each in to_decide_now(suspects, relay_is_opening, 2)] == chosen


@pytest.mark.parametrize(("total_a", "is_hard"), [(0.0899, False), (0.0901, True)])
def test_a_short_on_the_bus_leaves_a_new_one_the_whole_margin_for_the_bleeder(total_a, is_hard):
    found = scan([inf, inf], age_s=5.0, total_a=(total_a, total_a), out_of_test=[1])  # 50 + 25 + 15 mA
    assert [each.is_hard_short for each in over_limit(found, [], LIMITS)] == [True] * is_hard


@pytest.mark.parametrize(
    ("sense_ohm", "total_a", "is_suspect"),
    [(100e3, 0.015, False), (100e3, 0.016, True), (800.0, 0.015, True)],
)
def test_an_overload_too_small_for_the_total_to_show_is_given_the_whole_surge(sense_ohm, total_a, is_suspect):
    limits = replace(LIMITS, position=replace(LIMITS.position, sense_ohm=sense_ohm))
    earlier, now = (scan([inf], age_s, total_a=(total_a, total_a)) for age_s in (30.0, 60.0))
    assert bool(over_limit(now, [earlier], limits)) == is_suspect


def test_on_a_channel_at_a_tenth_of_the_voltage_a_runaway_takes_ten_times_the_current():
    limits, growing_a = replace(LIMITS, device_a=1.0), np.array([4.9e-3, 4.9e-3, 5.1e-3])
    history = [scan([*(growing_a / 2**back), *[GOOD_A] * 4], 1000.0 - 30 * back) for back in (3, 2, 1)]
    now = replace(scan([*growing_a, *[GOOD_A] * 4]), channels_v=[500.0, *[50.0] * 6])
    assert [each.position for each in running_away(now, history, limits, 0.0)] == [1, 3]

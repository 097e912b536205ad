"""The total current. A short draws 50 mA, and the supply's step is 5 mA."""

from dataclasses import replace
from math import inf, nan

import pytest

from rig.recipe.circuit import Position
from rig.records import Balance, Hold
from rig.safety.current_rules import (
    Excess,
    excess_after,
    highest_with_scanner_a,
    naming_the_largest,
    over_current,
    scanner_disagrees,
)
from rig.safety.unscanned_rules import (
    highest_without_scanner_a,
    least_short_a,
    may_have_lost_a_short,
    normal_after,
    normal_may_drop,
    total_vanished,
)
from tests.rig.safety.edges import LIMITS, cause, just_above, just_below, scan

TEN_MA = scan([4e-3, nan, 6e-3])
BALANCE = Balance(total_a=9e-3, scanned_a=2e-3)


def test_a_scans_sum_skips_unread_positions_and_gives_each_overload_a_value():
    assert scan([1e-3, nan, inf, 2e-3, inf]).sum_a(0.02) == pytest.approx(0.043)


def test_before_the_balance_is_known_the_scan_accounts_for_a_tenth_and_three_steps_more():
    assert highest_with_scanner_a(TEN_MA, None, LIMITS) == pytest.approx(0.026)  # 11 + 15 mA


def test_an_overload_accounts_for_a_short_at_the_higher_bus_voltage():
    overloaded = scan([inf], bus_v=(400.0, 100.0))
    assert highest_with_scanner_a(overloaded, None, LIMITS) == pytest.approx(0.059)  # 40 × 1.1 + 15 mA


def test_a_known_balance_replaces_two_of_the_three_steps():
    assert highest_with_scanner_a(TEN_MA, BALANCE, LIMITS) == pytest.approx(0.023)  # 11 + (9 - 2) + 5 mA


@pytest.mark.parametrize(
    ("balance", "fixed_a", "highest_a"),
    [(None, 0.1, 0.1), (None, 0.02, 0.02), (BALANCE, 0.1, 0.1), (BALANCE, 0.02, 0.02)],
)
def test_a_fixed_limit_replaces_what_the_scan_accounts_for(balance, fixed_a, highest_a):
    limits = replace(LIMITS, total_a=fixed_a)
    assert highest_with_scanner_a(TEN_MA, balance, limits) == pytest.approx(highest_a)


@pytest.mark.parametrize(("normal_a", "highest_a"), [(None, 0.029), (4e-3, 0.019), (0.0, 0.015)])
def test_without_a_scanner_each_device_may_carry_its_limit_until_the_normal_is_known(normal_a, highest_a):
    assert highest_without_scanner_a(normal_a, 7, LIMITS) == pytest.approx(highest_a)  # 7 × 2 + 15 mA


@pytest.mark.parametrize(("voltage_v", "margin_a"), [(500.0, 0.015), (180.0, 0.009), (60.0, 0.005)])
def test_the_margin_is_half_a_short_but_between_one_and_three_steps(voltage_v, margin_a):
    limits = replace(LIMITS, voltage_v=voltage_v)
    assert highest_without_scanner_a(0.1, 7, limits) == pytest.approx(0.1 + margin_a)


def test_without_a_scanner_a_fixed_limit_is_the_only_limit():
    assert highest_without_scanner_a(4e-3, 7, replace(LIMITS, total_a=0.1)) == 0.1


@pytest.mark.parametrize("total_a", [0.01, 0.02])
@pytest.mark.parametrize("excess", [None, Excess(5.0, 0.08)])
def test_a_total_within_the_highest_ends_an_excess(excess, total_a):
    assert excess_after(excess, 50.0, total_a, highest_a=0.02) is None


def test_an_excess_begins_with_the_first_reading_above_the_highest():
    assert excess_after(None, 50.0, 0.021, highest_a=0.02) == Excess(50.0, 0.021)


@pytest.mark.parametrize(
    ("age_s", "total_a", "starts_again"),
    [
        (599.9, just_below(0.95 * 0.08), True),
        (599.9, 0.95 * 0.08, False),
        (599.9, 0.09, False),
        (600.0, 0.03, False),
        (700.0, 0.03, False),
    ],
)
def test_an_excess_starts_again_if_it_falls_by_5_percent_in_the_first_ten_minutes(
    age_s, total_a, starts_again
):
    excess = Excess(5.0, 0.08)
    assert excess_after(excess, age_s, total_a, 0.02) == (Excess(age_s, total_a) if starts_again else excess)


@pytest.mark.parametrize(("age_s", "held"), [(149.9, None), (150.0, "over_current"), (900.0, "over_current")])
def test_an_excess_holds_the_run_once_a_fuse_has_had_its_time(age_s, held):
    assert cause(over_current(Excess(30.0, 0.08), age_s, 0.02, LIMITS, "raise it")) == held


def test_an_over_current_gives_both_currents_and_the_fix():
    reason = over_current(Excess(0.0, 0.2805), 130.0, 0.1234, LIMITS, "raise it").reason
    assert reason.startswith(
        "The total current of 280.5 mA has stayed above the expected 123.4 mA for 120 s."
    )
    assert reason.endswith("If good devices or a bleeder draw that much, raise it.")


@pytest.mark.parametrize(
    ("balance", "least_total_a"),
    [
        (None, 0.080),  # 90 mA, less a step for the supply's unknown error and one more
        (Balance(0.010, 0.013), 0.082),  # The supply is known to read 3 mA low.
        (Balance(0.010, 0.033), 0.062),
        (Balance(0.010, 0.002), 0.085),  # A supply that reads high is given nothing.
        (Balance(1e-3, 1e-3), 0.085),
        (Balance(just_below(1e-3), 1e-3), 0.080),  # So near zero, its error did not show.
    ],
)
def test_the_supply_must_show_nine_tenths_of_the_scanners_sum_less_its_own_error(balance, least_total_a):
    causes = [
        cause(scanner_disagrees(scan([0.06, 0.04], total_a=(total_a, total_a)), balance, LIMITS))
        for total_a in (least_total_a + 1e-5, least_total_a - 1e-5)
    ]
    assert causes == [None, "scanner"]


def test_a_scanner_exactly_on_its_tolerance_agrees():
    limits = replace(LIMITS, step_a=0.125)
    assert scanner_disagrees(scan([1.0], total_a=(0.65, 0.65)), None, limits) is None  # 0.9 = 0.65 + 0.25


@pytest.mark.parametrize("total_a", [(0.1, 0.0), (0.0, 0.1)])
def test_a_current_that_began_or_ended_during_the_scan_is_no_disagreement(total_a):
    assert scanner_disagrees(scan([0.1], total_a=total_a), None, LIMITS) is None


def test_a_disagreement_gives_both_currents():
    assert scanner_disagrees(scan([0.2505], total_a=(0.1, 0.1234)), None, LIMITS).reason.startswith(
        "The scanner's channels add up to 250.5 mA, but the total current is only 123.4 mA."
    )


@pytest.mark.parametrize(
    ("bus_v", "sum_text"),
    [((500.0, 500.0), "37.5 mA"), ((500.0, 80.0), "24.0 mA")],  # 3 × 10 V / 800 Ω; 3 × 80 V / 10 kΩ
)
def test_an_overload_counts_as_the_least_that_it_can_be(bus_v, sum_text):
    assert f"add up to {sum_text}" in scanner_disagrees(scan([inf] * 3, bus_v=bus_v), None, LIMITS).reason


@pytest.mark.parametrize(
    ("normal_a", "total_a", "elapsed_s", "after_a"),
    [
        (None, 0.03, 60.0, 0.03),
        (0.01, 0.004, 60.0, 0.007),
        (0.01, 0.01, 60.0, 0.01),
        (0.01, 0.04, 12.0, 0.013),  # A tenth of the 30 mA rise
        (0.01, 0.04, 120.0, 0.04),
        (0.01, 0.04, 6000.0, 0.04),
    ],
)
def test_the_normal_total_follows_a_change_over_two_minutes(normal_a, total_a, elapsed_s, after_a):
    assert normal_after(normal_a, total_a, elapsed_s, may_drop=False) == pytest.approx(after_a)


def test_during_the_surge_the_normal_total_follows_a_fall_at_once():
    assert normal_after(0.01, 0.004, 60.0, may_drop=True) == 0.004
    assert normal_after(0.01, 0.04, 12.0, may_drop=True) == pytest.approx(0.013)
    assert normal_may_drop(599.0, is_first=False, failures=0) and normal_may_drop(700.0, True, 1)
    assert not normal_may_drop(600.0, False, 0) and not normal_may_drop(599.0, False, 1)


def test_the_scanners_error_in_the_balance_is_still_allowed_for_when_the_lot_has_cooled():
    read_too_high = Balance(total_a=0.066, scanned_a=0.066)  # 60 mA read a tenth high, and a bleeder of 6 mA
    assert highest_with_scanner_a(scan([0.0]), read_too_high, LIMITS) == pytest.approx(0.0116)  # 6.6 + 5 mA


@pytest.mark.parametrize("limited", [(True, False), (False, True)])
def test_the_channels_may_read_more_than_a_supply_that_is_at_its_limit(limited):
    fed_by_the_capacitor = scan([0.03], total_a=(1e-3, 1e-3))
    assert cause(scanner_disagrees(fed_by_the_capacitor, None, LIMITS)) == "scanner"
    assert scanner_disagrees(replace(fed_by_the_capacitor, current_limited=limited), None, LIMITS) is None


def test_an_overloaded_supply_names_the_position_that_carries_the_most():
    found = scan([nan, 4e-4, 3e-5], out_of_test=[1, 2])
    named = naming_the_largest(Hold("current_limit", "Overloaded."), found)
    assert named == Hold("current_limit", "Overloaded. Position 2 carries the most, 400.0 µA.")


@pytest.mark.parametrize(
    ("total_a", "has_ammeter", "expected", "vanished"),
    [
        (just_below(2e-6), True, True, True),
        (2e-6, True, True, False),
        (1e-4, True, True, False),
        (0.0, True, False, False),
        (0.0, False, True, False),
    ],
)
def test_only_an_ammeter_can_miss_an_expected_current_that_it_never_saw(
    total_a, has_ammeter, expected, vanished
):
    assert total_vanished(None, total_a, has_ammeter, expected) == vanished


@pytest.mark.parametrize(
    ("total_a", "vanished"), [(just_below(0.3 * 0.02), True), (0.3 * 0.02, False), (0.01, False)]
)
def test_a_total_has_vanished_below_three_tenths_of_the_normal(total_a, vanished):
    assert total_vanished(0.02, total_a, has_ammeter=False, expected=False) == vanished


@pytest.mark.parametrize(("has_ammeter", "least_a"), [(False, 1e-3), (True, 2e-6)])
def test_the_fall_must_be_more_than_the_instrument_resolves(has_ammeter, least_a):
    falls = [(just_above(least_a), 0.0), (least_a, 0.0), (1.1 * least_a, 0.2 * least_a)]
    found = [total_vanished(normal_a, total_a, has_ammeter, expected=False) for normal_a, total_a in falls]
    assert found == [True, False, False]


@pytest.mark.parametrize(
    ("series_ohm", "total_a", "may_hide"),
    [(10e3, 0.0449, False), (10e3, 0.0451, True), (1e6, 5e-3, False), (1e6, just_above(5e-3), True)],
)
def test_a_first_total_may_hide_a_short_if_it_is_nearly_a_shorts_and_more_than_a_step(
    series_ohm, total_a, may_hide
):
    assert (total_a > least_short_a(replace(LIMITS, position=Position(series_ohm, 0.0, None)))) == may_hide


def test_a_supply_that_reads_low_is_never_expected_to_read_below_zero():
    assert highest_with_scanner_a(scan([1e-4]), Balance(3e-3, 10e-3), LIMITS) == pytest.approx(5e-3)


@pytest.mark.parametrize(
    ("before_a", "total_a", "failures", "expected"),
    [
        (0.05, 0.0011, 0, True),
        (0.02, 0.0011, 1, True),
        (0.02, 0.0011, 0, False),
        (0.05, 0.001, 0, False),
        (0.05, 0.0, 1, True),
    ],
)
def test_a_short_may_have_been_taken_out_if_one_was_counted_or_the_board_still_draws_a_current(
    before_a, total_a, failures, expected
):
    assert may_have_lost_a_short(before_a, total_a, failures, LIMITS) == expected

"""The door, the supply, the bus and the relays."""

from dataclasses import replace
from math import inf, nan

import pytest

from benchmarks.benches import make_config
from drivers import BiasLimits, SupplyReading, SwitchState
from rig.safety import bench_rules
from rig.safety.bench_rules import Rising
from tests.rig.safety.edges import cause, just_above
from tests.rig.short_runs import short_config

SETTINGS = short_config().settings
ON = SupplyReading(True, 600.0, 0.01, False)


def off(*trips):
    return SupplyReading(False, 0.0, 0.0, False, frozenset(trips))


def test_the_supplys_limits_follow_from_the_config():
    assert bench_rules.bias_limits(SETTINGS, 600.0) == BiasLimits(600.0, 636.0, 0.3)  # 600 V + 6 %


@pytest.mark.parametrize(
    ("switch_says_closed", "supply", "is_open"),
    [
        (True, off("interlock"), False),
        (False, off(), True),
        (None, off("interlock"), True),
        (None, off("watchdog"), False),
    ],
)
def test_the_door_is_read_from_the_switch_or_else_from_the_interlock(switch_says_closed, supply, is_open):
    assert bench_rules.door_is_open(switch_says_closed, supply) == is_open


@pytest.mark.parametrize(
    ("trips", "named"),
    [
        (["over_voltage"], "over-voltage"),
        (["over_temperature", "over_current"], "over-current and over-temperature"),
        (["other", "mains"], "fault"),
    ],
)
def test_a_protection_trip_is_named(trips, named):
    hold = bench_rules.protection_trip(off(*trips))
    assert hold.cause == "supply_trip"
    assert hold.reason.startswith(f"The supply's {named} protection tripped.")


def test_the_interlock_the_watchdog_and_the_mains_are_no_protection_trips():
    assert bench_rules.protection_trip(off("interlock", "watchdog", "mains")) is None


@pytest.mark.parametrize(
    ("supply", "limits_kept", "expected"),
    [
        (off("over_current", "mains", "interlock"), False, "supply_trip"),
        (off("mains", "interlock"), True, "reset"),
        (off("interlock"), False, "reset"),
        (off("interlock", "watchdog"), True, "door"),
        (off("watchdog"), True, "watchdog"),
        (off(), True, "supply_off"),
    ],
)
def test_an_output_that_went_off_is_explained_by_its_first_cause(supply, limits_kept, expected):
    assert bench_rules.output_lost(supply, limits_kept).cause == expected


@pytest.mark.parametrize(("supply", "expected"), [(ON, "supply_on"), (off(), None)])
def test_an_output_that_should_be_off_holds_if_it_is_on(supply, expected):
    assert cause(bench_rules.output_on_unasked(supply)) == expected


def rising(before, now_s, bus_v, limited=False, on=True):
    return bench_rules.rising_after(SETTINGS, before, now_s, SupplyReading(on, bus_v, 0.0, limited), 600.0)


def test_a_bus_that_gains_2_v_or_half_a_percent_is_still_rising_however_long_it_took():
    assert rising(Rising(100.0, 2.0), 50.0, 102.1) == Rising(102.1, 50.0)
    for bus_v, has_stopped in ((10.1, True), (10.11, False)):
        supply = SupplyReading(True, bus_v, 0.0, False)
        assert (
            bench_rules.rising_after(SETTINGS, Rising(10.0, 2.0), 9.0, supply, 20.0).has_stopped
            == has_stopped
        )


@pytest.mark.parametrize("bus_v", [102.0, 90.0])
@pytest.mark.parametrize(("now_s", "has_stopped"), [(4.9, False), (5.0, True), (9.0, True)])
def test_a_bus_that_gains_no_more_has_stopped_rising_after_3_s(now_s, has_stopped, bus_v):
    assert rising(Rising(100.0, 2.0), now_s, bus_v) == Rising(100.0, 2.0, has_stopped)


def test_a_rise_is_over_once_the_bus_is_in_tolerance():
    assert rising(Rising(100.0, 2.0), 3.0, 588.0) is None


def test_a_bus_that_is_found_low_is_given_time_to_recover():
    assert rising(None, 7.0, 587.9) == Rising(587.9, 7.0, has_stopped=False)


def test_no_time_is_given_to_a_bus_that_is_too_high_or_overloaded_or_off():
    assert rising(None, 7.0, 612.1) is rising(None, 7.0, 300.0, limited=True) is None
    assert rising(None, 7.0, 300.0, on=False) is None


def test_a_rise_that_an_overload_has_stopped_can_begin_again_from_a_lower_voltage():
    stopped = rising(Rising(400.0, 2.0), 5.0, 100.0, limited=True)
    assert rising(stopped, 6.0, 110.0) == Rising(110.0, 6.0)


@pytest.mark.parametrize(
    ("bus_v", "limited", "on_a_bus", "on_channels"),
    [(588.0, False, False, False), (587.9, False, True, True), (600.0, True, True, False)],
)
def test_a_low_bias_or_an_overloaded_bus_is_a_dip(bus_v, limited, on_a_bus, on_channels):
    supply, channels = SupplyReading(True, bus_v, 0.0, limited), make_config("channels").settings
    assert bench_rules.has_dipped(SETTINGS, supply, 600.0) == on_a_bus
    assert bench_rules.has_dipped(channels, supply, 600.0) == on_channels


def test_a_channel_at_its_limit_does_not_keep_the_others_rising():
    supply, channels = SupplyReading(True, 600.0, 0.0, True), make_config("channels").settings
    assert bench_rules.rising_after(channels, Rising(500.0, 0.0), 1.0, supply, 600.0) is None
    assert rising(Rising(500.0, 0.0), 1.0, 600.0, limited=True) == Rising(600.0, 1.0)


def test_the_fifth_dip_holds_the_run():
    assert [cause(bench_rules.keeps_dipping(dips)) for dips in (4, 5, 6)] == [None, "voltage", "voltage"]


def test_a_current_limit_holds_with_its_figures_even_within_the_voltage_band():
    hold = bench_rules.bias_fault(SETTINGS, SupplyReading(True, 595.0, 0.9, True), 600.0)
    assert hold.cause == "current_limit"
    assert hold.reason.startswith("The supply is in current limit at 900.0 mA and 595 V.")


@pytest.mark.parametrize(
    ("voltage_v", "expected"),
    [(587.9, "voltage"), (588.0, None), (600.0, None), (612.0, None), (612.1, "voltage"), (nan, "voltage")],
)
def test_the_voltage_band_includes_its_edges(voltage_v, expected):
    assert cause(bench_rules.bias_fault(SETTINGS, replace(ON, voltage_v=voltage_v), 600.0)) == expected


@pytest.mark.parametrize(("voltage_v", "expected"), [(127.4, None), (127.6, "voltage"), (250.0, "voltage")])
def test_the_band_is_a_share_of_the_voltage_that_is_wanted_now(voltage_v, expected):
    assert cause(bench_rules.voltage_fault(SETTINGS, "meter", voltage_v, 125.0)) == expected  # ± 2.5 V


def test_a_voltage_fault_names_the_instrument_and_the_band():
    assert bench_rules.voltage_fault(SETTINGS, "meter", 450.26, 500.0).reason.startswith(
        "The meter reads 450.3 V, outside 500 V ± 2 %."
    )


@pytest.mark.parametrize("readings_v", [[0.0], [10.0, -10.0]])
def test_the_bus_is_safe_up_to_the_safe_voltage(readings_v):
    assert bench_rules.bus_not_safe(SETTINGS, readings_v) is None


@pytest.mark.parametrize("readings_v", [[just_above(10.0)], [0.0, -11.0], [inf], [0.0, nan], []])
def test_one_high_reading_or_none_at_all_keeps_the_pulser_off(readings_v):
    assert cause(bench_rules.bus_not_safe(SETTINGS, readings_v)) == "discharge"


@pytest.mark.parametrize(
    ("readings_v", "found"), [([20.0, -300.0], "is at 300 V"), ([], "cannot be measured")]
)
def test_an_unsafe_bus_is_told_by_its_highest_reading(readings_v, found):
    reason = bench_rules.bus_not_safe(SETTINGS, readings_v).reason
    assert reason.startswith(f"The bus {found}, so the pulser stays disconnected.")


@pytest.mark.parametrize(
    ("found", "match"),
    [
        ((24.09, 80.9, 0.0509), True),
        ((23.91, 79.1, 0.0491), True),
        ((24.11, 80, 0.05), False),
        ((24, 81.1, 0.05), False),
        ((24, 80, 0.0511), False),
    ],
)
def test_low_limits_match_to_the_supplys_setting_steps(found, match):
    assert bench_rules.limits_match(BiasLimits(*found), BiasLimits(24, 80, 0.05)) == match


@pytest.mark.parametrize(("voltage_v", "expected"), [(598.9, None), (598.7, "setpoint")])
def test_high_limits_match_to_two_parts_in_a_thousand(voltage_v, expected):
    found, wanted = BiasLimits(voltage_v, 636, 0.3), BiasLimits(600, 636, 0.3)
    assert cause(bench_rules.limits_changed(found, wanted)) == expected


def test_changed_limits_are_told_as_found():
    hold = bench_rules.limits_changed(BiasLimits(500, 550, 0.25), BiasLimits(600, 636, 0.3))
    assert hold.reason.startswith(
        "The supply's settings have changed to 500 V, 250 mA and an over-voltage limit of 550 V."
    )


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, None),
        ({"connected": frozenset({1})}, "reset"),
        ({"connected": frozenset({1, 2, 3})}, "reset"),
        ({"selected": frozenset({1})}, "reset"),
        ({"bias_permitted": False}, "reset"),
        ({"discharging": True}, "reset"),
    ],
)
def test_every_relay_must_be_as_it_was_set(change, expected):
    as_set = SwitchState(frozenset({1, 2}), frozenset(), bias_permitted=True, discharging=False)
    assert cause(bench_rules.relays_changed(replace(as_set, **change), {1, 2})) == expected

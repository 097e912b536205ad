"""Expected figures are worked by hand from the circuit."""

import math

import pytest

from benchmarks.benches import make_config
from drivers import SupplyReading
from rig.recipe.circuit import Position
from rig.safety.bench_rules import low_voltage_fault, rails_live
from rig.safety.rating_rules import (
    MustNotStay,
    StaysOnBus,
    exceeded_by_a_short,
    is_isolated,
    still_conducts,
    supply_overloaded,
)
from rig.safety.thresholds import limits_at
from rig.safety.unscanned_rules import shorts_in
from tests.rig.safety.edges import LIMITS, just_above

UNRATED = dict.fromkeys(("limiter_max_w", "sense_max_w", "clamp_max_w"))


def exceeded(k_per_w=5.0, **wiring):
    settings = make_config("kt872a", wiring=wiring, devices={"self_heating_k_per_w": k_per_w}).settings
    return exceeded_by_a_short(settings, settings.sense_ohms[0])


def test_a_clamp_that_conducts_raises_a_shorts_current():
    clamped, unclamped = Position(10e3, 1e3, 15.0), Position(100e3, 1e3, 15.0)
    assert clamped.short_a(600) == pytest.approx(0.0585)
    assert clamped.limiter_w(600) == pytest.approx(34.2, abs=0.05)
    assert (clamped.sense_w(600), clamped.clamp_w(600)) == pytest.approx((0.225, 15 * 0.0435))
    assert clamped.most_device_w(600) == pytest.approx(585**2 / 40e3)
    assert unclamped.short_a(600) == pytest.approx(600 / 101e3)
    assert unclamped.clamp_w(600) == pytest.approx(0)
    assert unclamped.most_device_w(600) == pytest.approx(0.891, abs=0.001)


@pytest.mark.parametrize("preset", ["kt872a", "demo", "htrb", "smoke", "simple", "manual"])
def test_every_preset_bears_a_lasting_short(preset):
    settings = make_config(preset).settings
    assert exceeded_by_a_short(settings, settings.sense_ohms[0]) == []


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"limiter_max_w": 34.0}, "34.2 W into the series resistor, above wiring.limiter_max_w = 34"),
        ({"limiter_max_w": None}, "wiring.limiter_max_w is not set"),
        ({"sense_max_w": 0.22}, "0.23 W into the sense resistor"),
        ({"clamp_v": 0.0}, "2.98 W into the sense resistor"),
        ({"clamp_max_w": 0.65}, "into the clamp, above wiring.clamp_max_w"),
        ({"clamp_max_w": None}, "wiring.clamp_max_w is not set"),
        ({"k_per_w": 5.9}, "by 50.5 K at 5.9 K/W"),
        ({"k_per_w": 0.0}, "by 257 K at 30 K/W"),
    ],
)
def test_each_rating_that_a_short_exceeds_is_named(changes, told):
    (sentence,) = exceeded(**changes)
    assert told in sentence


def test_ratings_that_just_suffice_bear_it():
    assert exceeded(5.8, limiter_max_w=34.3, sense_max_w=0.23, clamp_max_w=0.66) == []


def test_a_large_series_resistor_needs_no_other_rating_and_no_heat_sink():
    assert exceeded(0.0, **UNRATED | {"limiter_ohm": 100e3, "limiter_max_w": 10.0}) == []


@pytest.mark.parametrize(
    ("limited", "failed", "holds"), [(True, 1, True), (True, 0, False), (False, 12, False)]
)
def test_only_failed_devices_that_put_the_supply_into_its_limit_call_the_operator(limited, failed, holds):
    found = supply_overloaded(make_config("simple").settings, SupplyReading(True, 580, 0.3, limited), failed)
    assert bool(found and found.needs_operator and "bias.current_limit_ma" in found.reason) == holds


@pytest.mark.parametrize(
    ("rise_ma", "shorts"),
    [(12, 1), (22.2, 1), (25.3, 1), (25.6, 0), (33, 0), (39.2, 2), (49.8, 2), (55, 0), (66, 3)],
)
def test_a_rise_of_the_total_must_fit_whole_shorts_of_22_2_ma(rise_ma, shorts):
    assert shorts_in(rise_ma / 1e3, limits_at(make_config("manual").settings, 600)) == shorts


@pytest.mark.parametrize(
    ("rails_v", "named"),
    [
        ([0.15, -0.15], ""),
        ([0.17, 0], "force"),
        ([0, -8], "sense"),
        ([0, math.inf], "sense"),
        ([math.nan, 0], "force"),
    ],
)
def test_a_rail_is_live_from_a_fiftieth_of_the_bus(rails_v, named):
    found = rails_live(rails_v, 8.0)
    assert f"collector {named} rail" in found.reason if named else found is None


@pytest.mark.parametrize(
    ("bus_v", "is_fault"), [(3.9, True), (4.0, False), (math.inf, True), (math.nan, True)]
)
def test_dead_rails_prove_nothing_without_the_test_voltage(bus_v, is_fault):
    assert bool(low_voltage_fault(bus_v, 8.0, 1, current_limited=False)) == is_fault


@pytest.mark.parametrize(
    ("current_a", "isolated"),
    [
        (0.0, True),
        (2e-4, True),
        (just_above(2e-4), False),
        (-3e-4, False),
        (math.inf, False),
        (math.nan, False),
    ],
)
def test_a_device_is_isolated_once_its_current_is_harmless(current_a, isolated):
    assert is_isolated(current_a, LIMITS) == isolated


def conducting(preset, seconds, position=5, **sections):
    return still_conducts(make_config(preset, **sections).settings, position, "D5", 6e-4, seconds)


def test_a_relay_is_given_time_to_open_and_is_then_named():
    assert conducting("kt872a", 1.49) is None
    assert conducting("kt872a", 1.5).message.startswith(
        "The channel of device D5 still reads 600.0 µA after its relay was opened. The relay may be stuck"
    )


def test_a_device_that_may_not_stay_on_the_bus_is_left_to_its_fuse_and_then_holds_the_run():
    waiting, late = (
        conducting("kt872a", seconds, wiring=UNRATED | {"fuse_ma": 25.0}) for seconds in (119.9, 120.0)
    )
    assert waiting.hold is None and waiting.message.endswith("held unless that current stops within 120 s.")
    assert (
        late.hold.cause == "stuck_relay"
        and "The current has not stopped for good within 120 s." in late.hold.reason
    )


def test_a_circuit_that_bears_a_short_keeps_the_device_on_the_bus_at_once():
    assert conducting("simple", 0.0) == StaysOnBus(
        "The channel of device D5 reads 600.0 µA, and the bench has no relay to open. "
        "The circuit is rated for a permanent short, so it stays on the bus."
    )


def test_with_no_fuse_an_exceeded_rating_holds_the_run_at_once():
    decision = conducting("simple", 0.0, wiring={"limiter_max_w": 1.0})
    assert decision.hold.cause == "stuck_relay" and "has not stopped" not in decision.hold.reason


def test_each_position_is_judged_by_its_own_sense_resistor():
    wiring = {"sense_ohm": [100.0, 5000.0, 100.0], "clamp_v": None, "sense_max_w": 0.25}
    decisions = [conducting("simple", 0.0, at, wiring=wiring, devices={"count": 3}) for at in (1, 2, 3)]
    assert list(map(type, decisions)) == [StaysOnBus, MustNotStay, StaysOnBus]


def test_a_channel_is_given_its_discharge_time_and_never_stays_on():
    bias = {"discharge_timeout_s": 30.0}
    assert conducting("channels", 29.9, bias=bias) is None
    assert "reads 600.0 µA after it was switched off" in conducting("channels", 30.0, bias=bias).hold.reason


def test_a_device_that_was_left_on_the_bus_must_fall_to_half_the_harmless_current():
    assert [is_isolated(amps, LIMITS, was_left_on_bus=True) for amps in (1e-4, 1.01e-4)] == [True, False]

"""The thresholds that follow from the config. The fixed ones are tested with the rules that use them."""

from dataclasses import asdict, replace
from math import inf
from pathlib import Path

import numpy as np
import pytest

from benchmarks.benches import UNSTATED
from rig.recipe.circuit import Position
from rig.safety import thresholds
from rig.safety.thresholds import fast_floor_a, limits_at, meaningless_thresholds
from rig.watching.flags import find_flags
from tests.rig.safety.edges import LIMITS, just_above, just_below
from tests.rig.safety.fakes import CHANNELS, NO_BOARD, NO_SUPPLY
from tests.rig.short_runs import short_config


def settings(**sections):
    """600 V over 12 kΩ, so a short draws 50 mA."""
    wiring = UNSTATED | sections.pop("wiring", {"limiter_ohm": 11_300.0, "sense_ohm": 700.0})
    return short_config(**{"wiring": wiring, "devices": {"self_heating_k_per_w": 0.0}} | sections).settings


def test_the_limits_are_the_configs_keys_in_plain_units():
    protection = {
        "leakage_limit_ua": 1500.0,
        "rise_factor": 2.5,
        "rise_window_s": 400.0,
        "lost_below_pct": 15.0,
        "current_step_ma": 7.0,
        "total_current_limit_ma": 80.0,
        "fuse_wait_s": 45.0,
    }
    limits = limits_at(settings(protection=protection, devices={"self_heating_k_per_w": 40.0}), 500.0)
    figures = asdict(limits)
    assert figures.pop("position") == {"limiter_ohm": 11_300, "sense_ohm": 700, "clamp_v": None}
    assert figures == pytest.approx(
        {
            "voltage_v": 500,
            "lowest_sense_ohm": 700,
            "bleeder_siemens": 0,
            "device_a": 1.5e-3,
            "harmless_a": 2e-4,  # 0.1 W / 500 V
            "runaway_a": 5e-4,  # 10 K / (40 K/W) / 500 V
            "rise_factor": 2.5,
            "rise_window_s": 400,
            "lost_share": 0.15,
            "step_a": 7e-3,
            "total_a": 0.08,
            "fuse_wait_s": 45,
            "surge_s": 60,
            "supply_a": 0.3,
            "has_channels": False,
        }
    )


def test_a_short_draws_the_bus_voltage_over_its_series_resistance():
    assert LIMITS.short_a(250.0) == pytest.approx(0.025)


def test_the_total_has_no_fixed_limit_unless_the_config_gives_one():
    assert limits_at(settings(), 600.0).total_a is None


def test_30_k_per_w_is_assumed_where_the_config_gives_no_thermal_resistance():
    assert limits_at(settings(), 600.0).runaway_a == pytest.approx(1 / 1800)  # 10 / 30 / 600


def test_at_a_low_voltage_a_tenth_of_a_short_is_the_most_that_is_harmless():
    assert limits_at(settings(), 30.0).harmless_a == pytest.approx(2.5e-4)  # 0.1 × 30 V / 12 kΩ


@pytest.mark.parametrize(("limit_ua", "device_a"), [(44_999.0, 0.044999), (45_001.0, 0.025), (1e6, 0.025)])
def test_a_limit_that_a_short_would_barely_reach_is_lowered_to_half_a_short(limit_ua, device_a):
    wiring = {"limiter_ohm": 11_900.0, "sense_ohm": 100.0}
    limits = limits_at(settings(wiring=wiring, protection={"leakage_limit_ua": limit_ua}), 600.0)
    assert limits.device_a == pytest.approx(device_a)


def test_a_limit_of_exactly_nine_tenths_of_a_short_is_lowered():
    wiring = {"limiter_ohm": 590.0, "sense_ohm": 10.0}  # A short draws 1 A.
    exact = settings(
        wiring=wiring,
        protection={"leakage_limit_ua": just_above(900_000.0)},
        bias={"current_limit_ma": 2000.0},
    )
    assert exact.protection.leakage_limit_ua * 1e-6 == 0.9
    assert limits_at(exact, 600.0).device_a == 0.5
    assert len(meaningless_thresholds(exact, 0.0)) == 1


def test_a_limit_beyond_the_scanners_range_is_lowered_to_it_without_complaint():
    sensitive = settings(wiring={"sense_ohm": 10_000.0}, protection={"leakage_limit_ua": 2000.0})
    assert limits_at(sensitive, 600.0).device_a == pytest.approx(1.2e-3)  # 12 V / 10 kΩ
    assert meaningless_thresholds(sensitive, 0.0) == []


def test_a_limit_just_below_nine_tenths_of_a_short_is_not_complained_of():
    assert meaningless_thresholds(settings(protection={"leakage_limit_ua": 44_999.0}), 0.0) == []


def test_a_run_of_minutes_waits_a_tenth_of_its_length_for_the_surge():
    limits = limits_at(settings(profile={"stress_hours": 0.11}), 600.0)
    assert limits.surge_s == pytest.approx(39.6)  # 396 s / 10


@pytest.mark.parametrize(("noise_a", "floor_a"), [(3e-6, 15e-6), (1e-7, 1e-6), (0.0, 1e-6)])
def test_the_fast_floor_is_five_deviations_and_at_least_a_microampere(noise_a, floor_a):
    assert fast_floor_a(settings(), noise_a) == pytest.approx(floor_a)


def test_a_floor_in_the_config_replaces_the_measured_one():
    assert fast_floor_a(settings(protection={"leakage_floor_ua": 3.0}), 1.0) == pytest.approx(3e-6)


def test_ordinary_thresholds_are_not_complained_of():
    ordinary = settings(protection={"leakage_limit_ua": 2000.0, "leakage_floor_ua": 10.0})
    assert meaningless_thresholds(ordinary, 2e-6) == []


def test_a_limit_above_a_shorts_current_is_named_with_a_better_one():
    wiring = {"limiter_ohm": 11_900.0, "sense_ohm": 100.0}
    too_high = settings(wiring=wiring, protection={"leakage_limit_ua": 60_000.0})
    assert meaningless_thresholds(too_high, 0.0) == [
        "protection.leakage_limit_ua = 60000 is too high: a shorted device draws only 50000 µA, because "
        "of wiring.limiter_ohm. Lower it, for instance to 25000."
    ]


def test_the_default_limit_is_lowered_without_complaint():
    megohm = settings(wiring={"limiter_ohm": 999_000.0}, protection={"leakage_limit_ua": None})
    assert limits_at(megohm, 600.0).device_a == pytest.approx(3e-4)  # Half of 600 V / 1 MΩ
    assert meaningless_thresholds(megohm, 0.0) == []


def test_a_floor_and_a_limit_within_the_noise_are_each_named_with_their_fix():
    noisy = settings(protection={"leakage_floor_ua": 3.0, "leakage_limit_ua": 8.0})
    assert meaningless_thresholds(noisy, 4.5e-6) == [
        "protection.leakage_floor_ua = 3 lies within this scanner's noise, measured as 4.5 µA. "
        "Leave it out, and it is measured; or shield the sense leads.",
        "protection.leakage_limit_ua = 8 lies within this scanner's noise, measured as 4.5 µA. "
        "Raise it; or shield the sense leads.",
    ]


@pytest.mark.parametrize(("noise_a", "problems"), [(just_below(4e-6), 0), (4e-6, 0), (just_above(4e-6), 1)])
def test_a_threshold_is_within_the_noise_below_two_deviations(noise_a, problems):
    assert len(meaningless_thresholds(settings(protection={"leakage_floor_ua": 8.0}), noise_a)) == problems


# Other circuits


@pytest.mark.parametrize(("step_a", "resolves_a"), [(5e-3, 1e-3), (1e-4, 1e-4)])
def test_a_supply_resolves_a_milliampere_or_its_step_if_that_is_smaller(step_a, resolves_a):
    assert replace(LIMITS, step_a=step_a).resolves_a == resolves_a


@pytest.mark.parametrize(
    ("sense_ohm", "clamp_v", "overload_a"),
    [(800.0, None, 0.0125), (800.0, 15.0, 0.0125), (800.0, 6.0, 0.006), (0.0, None, inf)],
)
def test_an_overload_is_at_least_10_v_or_four_fifths_of_the_clamps_voltage(sense_ohm, clamp_v, overload_a):
    limits = replace(LIMITS, position=Position(9200.0, sense_ohm, clamp_v))
    assert limits.overload_a == pytest.approx(overload_a)


@pytest.mark.parametrize(("bleeder_ohm", "overhead_a"), [(inf, 0.015), (125e3, 0.015), (25e3, 0.03)])
def test_the_total_may_hold_15_ma_besides_the_devices_or_10_ma_more_than_a_bleeder(bleeder_ohm, overhead_a):
    assert replace(LIMITS, bleeder_siemens=1 / bleeder_ohm).overhead_a == pytest.approx(overhead_a)


@pytest.mark.parametrize(("has_channels", "short_a"), [(True, 1e-3), (False, 0.05)])
def test_only_a_channels_own_limit_caps_what_a_shorted_position_draws(has_channels, short_a):
    assert replace(LIMITS, supply_a=1e-3, has_channels=has_channels).short_a(500.0) == pytest.approx(short_a)


@pytest.mark.parametrize(("ammeter", "siemens"), [(None, 2e-5), ({"driver": "keysight_daq"}, 0)])
def test_a_bleeders_current_is_in_the_total_unless_an_ammeter_reads_that(ammeter, siemens):
    bled = settings(wiring={"bleeder_ohm": 50e3}, instruments={"ammeter": ammeter})
    assert limits_at(bled, 600.0).bleeder_siemens == pytest.approx(siemens)


def test_with_unequal_sense_resistors_the_largest_and_the_clamp_set_the_range():
    limits = limits_at(settings(wiring={"sense_ohm": [500.0] * 5 + [4000.0], "clamp_v": 6.0}), 600.0)
    assert (limits.lowest_sense_ohm, limits.position.sense_ohm) == (500, 4000)
    assert limits.device_a == pytest.approx(1.2e-3)  # 80 % of 6 V, over 4 kΩ


def test_without_a_voltage_no_current_can_heat_a_device():
    assert limits_at(short_config(**NO_SUPPLY).settings, 0.0).runaway_a == inf


def test_a_limit_beyond_a_small_supply_is_named_with_half_of_the_supplys_limit():
    small = settings(bias={"current_limit_ma": 0.0123456})
    assert meaningless_thresholds(small, 0.0) == [
        "protection.leakage_limit_ua = 2000 is too high: a shorted device draws only 12 µA, because "
        "of bias.current_limit_ma. Lower it, for instance to 6.173."
    ]


def test_the_limit_must_suit_the_step_with_the_lowest_voltage():
    steps = [{"voltage_v": -600.0, "stress_hours": 1.0}, {"voltage_v": -24.0, "stress_hours": 1.0}]
    (problem,) = meaningless_thresholds(settings(profile={"step": steps}), 0.0)
    assert "draws only 2000 µA" in problem  # 24 V / 12 kΩ


def problems_of_channels(limiter_ohm, limit_ua):
    """The lowest channel has 100 V."""
    config = short_config(
        instruments=NO_BOARD,
        wiring=CHANNELS["wiring"] | {"limiter_ohm": limiter_ohm},
        profile={"voltage_v": [-600.0] * 5 + [-100.0]},
        bias={"current_limit_ma": 2000.0},
        protection={"leakage_limit_ua": limit_ua},
    )
    return meaningless_thresholds(config.settings, 0.0)


def test_a_short_on_the_lowest_channel_must_clearly_pass_the_limit():
    assert problems_of_channels(150e3, 599.0) == []  # 90 % of 666.7 µA is 600 µA.
    (problem,) = problems_of_channels(150e3, 601.0)
    assert problem.startswith("A short on the channel at 100 V draws only 666.7 µA")


def test_a_limit_of_exactly_nine_tenths_of_the_lowest_channels_short_is_too_high():
    assert len(problems_of_channels(100.0, just_above(900_000.0))) == 1  # As a float, that is 0.9 A.


# The thresholds of the flags and the procedures


def flags(now, before):
    now_a, before_a = np.array(now, float), np.array(before, float)
    found = find_flags(now_a, before_a, now_a, np.ones(len(now)), [np.arange(len(now))], 3.0)
    return [each.kind for each in found]


@pytest.mark.parametrize(("lot", "highest"), [([10, 10, 10, 10], 80), ([10, 10, 10, 30], 150)])
def test_an_outlier_leaks_eight_times_the_median_and_five_times_the_upper_quartile(lot, highest):
    within, beyond = [*lot, highest], [*lot, highest + 1]
    assert (flags(within, within), flags(beyond, beyond)) == ([], ["outlier"])


@pytest.mark.parametrize(("now", "kinds"), [(9.9, ["step"]), (10, []), (40, []), (40.1, ["step"])])
def test_a_leakage_that_doubles_or_halves_against_its_lot_is_a_step(now, kinds):
    assert flags([20, 20, 20, now], [20] * 4) == kinds


@pytest.mark.parametrize(
    "sentence",
    [
        f"still conducts after {thresholds.RELAY_OPENS_S:g} s",
        f"brought to {100 * thresholds.TEST_VOLTAGE_SHARE:g} % of `safe_voltage_v`",
        f"for {thresholds.BACK_IN_BAND_S:g} s of a read-out",
        f"heats and soaks at {thresholds.DRY_PCT:g} % RH",
        f"must fall below {thresholds.DRY_ENOUGH_PCT:g} %",
        f"does not arrive in {thresholds.HUMIDITY_ARRIVES_S / 3600:g} hours",
        f"pulse currents were measured within {100 * thresholds.PULSE_CURRENT_TOLERANCE:g} %",
    ],
)
def test_the_procedures_use_the_figures_that_the_safety_manual_promises(sentence):
    manual = (Path(__file__).parents[3] / "docs" / "safety.md").read_text("utf-8")
    is_stated = sentence in " ".join(manual.split())
    assert is_stated


def test_a_humid_test_without_thermometers_soaks_dry_for_an_hour():
    assert thresholds.DRY_SOAK_S == 60 * 60


@pytest.mark.parametrize(
    ("temperature_c", "for_i_ceo", "limit_a"), [(14.0, True, 2e-3), (15.0, True, 25e-6), (14.0, False, 25e-6)]
)
def test_a_limit_for_the_cold_is_not_applied_to_a_warm_i_ceo(temperature_c, for_i_ceo, limit_a):
    cold = settings(
        profile={"temperature_c": temperature_c},
        protection={"leakage_limit_ua": 25.0},
        instruments={"oven": {"driver": "weiss_simserv"}},
    )
    assert limits_at(cold, 500.0, for_i_ceo).device_a == pytest.approx(limit_a)


@pytest.mark.parametrize(
    ("sense_ohm", "reference_c", "is_read"),
    [(6000.0, 30.0, True), (6100.0, 30.0, False), (6100.0, 10.0, True)],
)
def test_a_warm_i_ceo_needs_a_scanner_that_can_read_2_ma(sense_ohm, reference_c, is_read):
    cold = settings(
        profile={"temperature_c": 10.0},
        readouts={"reference_c": reference_c},
        wiring={"limiter_ohm": 11_300.0, "sense_ohm": sense_ohm},
        instruments={"oven": {"driver": "weiss_simserv"}},
    )
    assert (thresholds.why_no_i_ceo(cold) == "") == is_read

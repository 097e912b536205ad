"""Simulated runs with negative bias, channels, small supplies, humidity, cold and fewer instruments."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from analysis.sources.run_file import read_telemetry
from analysis.sources.run_format import Reading
from benchmarks.benches import PowerCut, cut_power
from drivers.supplies.keithley_2400 import Keithley2400
from rig import UsageError, read_status
from rig.runs import sequence
from rig.runs.controller import Front
from rig.runs.resuming import resume_run
from rig.safety import device_rules, humidity_rules, safe_state, thresholds
from rig.safety.safe_state import make_safe
from rig.safety.station import Station
from rig.steps import bias
from tests.rig.short_runs import (
    QUIET,
    Result,
    bench_of,
    fault,
    in_phase,
    injecting,
    past,
    posting,
    run_briefly,
)

NEGATIVE = {"voltage_v": -600.0}
SMALL_SUPPLY = {
    "instruments": {"supply": {"driver": "keithley_2400"}},
    "bias": {"current_limit_ma": 1.0},
    "wiring": {"bleeder_ohm": 1e7, "bus_uf": 0.1},
    "protection": {"leakage_limit_ua": None, "current_step_ma": None},
    "readouts": {"curve_currents_a": [], "h21e": "off", "i_ceo": "off", "reference_c": 45.0},
    "world": {"leakage_ua": [10.0, 30.0]},
}
SLOW_BOARD = {"thermal_lag_minutes": [15.0, 15.0]}


def telemetry(result):
    return read_telemetry(result.folder / "run.h5")


def at_stress(samples):
    return np.array(samples.phase) == "stress"


def violations(result):
    return {violation["rule"] for violation in result.truth["violations"]}


def test_a_negative_bias_is_protected_counted_and_stored_with_its_sign(tmp_path, when):
    when(past(0.1), injecting("short", 2))
    result = run_briefly(tmp_path, "simple", profile=NEGATIVE)
    result.assert_sound(tripped=[2])
    samples, run = telemetry(result), result.file
    stress = at_stress(samples)
    assert samples.voltage[stress] == pytest.approx(-600, abs=2)
    assert (samples.leakage[stress, 0] < -1e-5).all() and (samples.current[stress] < 0).all()
    assert run.conditions.voltage_v == -600 and run.devices.stress_hours[0] == pytest.approx(0.3, abs=0.02)
    assert run.devices.equivalent_hours[0] == pytest.approx(result.true("equivalent_hours")[0], rel=0.15)


@pytest.mark.parametrize("profile", [{}, NEGATIVE])
def test_exchanged_leads_are_found_at_low_voltage(tmp_path, profile):
    result = run_briefly(tmp_path, "simple", fault("reversed_bias", 0.0, duration_s=5000.0), profile=profile)
    assert result.holds[0] == ("polarity", True)
    result.assert_sound()


def test_without_that_test_the_devices_get_the_wrong_polarity(tmp_path, monkeypatch):
    monkeypatch.setattr(bias, "low_voltage_test", lambda *arguments: None)
    result = run_briefly(tmp_path, "simple", fault("reversed_bias", 0.0, duration_s=5000.0))
    assert "wrong_polarity" in violations(result)


def test_a_bench_that_cannot_measure_the_polarity_says_so_before_arming(tmp_path):
    shown = []
    front = Front(approves=lambda briefing: not shown.append(briefing), wants_report=False)
    result = run_briefly(tmp_path, "manual", front=front, profile=NEGATIVE, instruments={"meter": None})
    assert any("confirms that it is negative" in text for text in shown[0].unproven)
    assert result.file.provenance.unproven == shown[0].unproven


@pytest.mark.parametrize("supply", ["genesys_plus", "keithley_2260b"])
def test_a_low_voltage_needs_no_other_key(tmp_path, supply):
    result = run_briefly(
        tmp_path,
        "simple",
        profile={"voltage_v": 5.0},
        devices={"max_voltage_v": 8.0},
        instruments={"supply": {"driver": supply}},
    )
    result.assert_sound()
    assert result.holds == []
    assert any("cannot be set below" in event.message for event in result.warnings("arming"))


@pytest.mark.parametrize("supply", ["caen", "iseg"])
def test_a_short_on_a_channel_is_switched_off_and_stays_off_after_a_power_cut(tmp_path, when, supply):
    voltages_v = [300.0, 300.0, 450.0, 450.0, 600.0, 600.0, 600.0, 600.0]
    when(past(0.05), injecting("short", 3))
    when(past(0.2), cut_power)
    with pytest.raises(PowerCut):
        run_briefly(
            tmp_path,
            "channels",
            profile={"voltage_v": voltages_v},
            instruments={"supply": {"driver": supply}},
        )
    resume_run(tmp_path, QUIET)
    result = Result(tmp_path)
    result.assert_sound(tripped=[3])
    assert result.holds == [] and result.state.trips[0].isolated and not result.true("channel_on").any()
    samples = telemetry(result)
    last_v = samples.channel_voltage[at_stress(samples)][-1]
    assert last_v == pytest.approx([*voltages_v[:2], 0.0, *voltages_v[3:]], abs=1)
    assert result.file.devices.voltage_v.tolist() == voltages_v


def test_a_surge_that_reaches_the_channels_limit_trips_nothing_and_is_not_counted(tmp_path):
    world = {"bias_on_spike": 30.0, "bias_on_spike_s": 60.0, "leakage_ua": [20.0, 200.0]}
    result = run_briefly(tmp_path, "channels", world=world)
    result.assert_sound()
    assert np.nanmin(telemetry(result).channel_voltage[at_stress(telemetry(result))]) < 500
    assert (result.file.devices.stress_hours <= result.true("bias_hours") + 1e-3).all()


def test_the_operator_is_told_what_a_dead_computer_would_leave_on(tmp_path):
    result = run_briefly(tmp_path, "no_oven")
    (warning,) = [text for text in result.events("started")[0].detail["unprotected"] if "STAYS ON" in text]
    assert "every channel in the test keeps up to -1000 V and 0.02 mA" in warning


@pytest.mark.parametrize("shorted", [[4], [2, 4, 5]])
def test_shorts_that_collapse_a_small_supply_are_found(tmp_path, when, shorted):
    when(past(0.2), lambda session: [injecting("short", position)(session) for position in shorted])
    result = run_briefly(tmp_path, "kt872a", **SMALL_SUPPLY)
    result.assert_sound(tripped=shorted)
    assert set(result.trip_causes.values()) == {"over_limit"} and result.holds == []
    assert result.file.devices.stress_hours[0] <= result.true("bias_hours")[0]
    assert np.count_nonzero(telemetry(result).longest_interval == 0) == 1


def test_without_the_rule_for_a_collapsed_bus_those_shorts_only_hold_the_run(tmp_path, when, monkeypatch):
    monkeypatch.setattr(
        device_rules, "_limits_a", lambda scan, limits: np.full(len(scan.currents_a), limits.device_a)
    )
    when(past(0.2), lambda session: [injecting("short", position)(session) for position in (2, 4, 5)])
    when(in_phase("hold"), cut_power)
    with pytest.raises(PowerCut):
        run_briefly(tmp_path, "kt872a", **SMALL_SUPPLY)
    assert Result(tmp_path).holds == [("current_limit", False)]


def test_a_source_meter_without_a_meter_is_refused(tmp_path):
    with pytest.raises(UsageError, match="cannot measure while its output is off"):
        run_briefly(tmp_path, "manual", instruments={"supply": {"driver": "keithley_2400"}, "meter": None})


def test_a_gate_that_leaks_nanoamperes_is_verified_and_one_that_fails_is_named(tmp_path, when):
    when(past(0.2), injecting("shunt", 5, ohm=5e6))
    result = run_briefly(tmp_path, "htgb")
    result.assert_sound(tripped=[5])
    assert result.holds == [] and result.file.devices.proof[:4] == ["proven"] * 4
    assert 1e-8 < telemetry(result).leakage[at_stress(telemetry(result))][-1, 0] < 5e-8


def test_a_bake_counts_only_its_time_at_temperature(tmp_path, when):
    when(past(0.1), injecting("heater_failure", duration_s=600.0))
    result = run_briefly(tmp_path, "htsl")
    result.assert_sound()
    assert result.holds == [("temperature", False)] and "no bias" in result.state.reason
    assert result.file.devices.stress_hours == pytest.approx(result.file.stress_hours)


def test_humidity_rises_after_the_devices_are_warm_and_falls_before_they_cool(tmp_path):
    result = run_briefly(tmp_path, "h3trb", world=SLOW_BOARD)
    result.assert_quiet()
    samples = telemetry(result)
    assert samples.humidity[at_stress(samples)] == pytest.approx(85, abs=5)
    is_cooling = (np.array(samples.phase) == "cooling") & (samples.temperature < 83)
    assert is_cooling.any() and samples.humidity[is_cooling].max() < 70


def test_without_the_dry_soak_water_forms_on_a_slow_board(tmp_path, monkeypatch):
    monkeypatch.setattr(thresholds, "DRY_SOAK_S", 0.0)
    assert "condensation_under_bias" in violations(run_briefly(tmp_path, "h3trb", world=SLOW_BOARD))


@pytest.mark.parametrize(
    ("kind", "causes"),
    [
        ("humidifier_failure", {"humidity"}),
        ("humidity_sensor_break", {"humidity"}),
        ("humidity_stuck_high", {"condensation", "humidity"}),
    ],
)
def test_a_wrong_humidity_holds_the_run_and_is_not_counted(tmp_path, when, kind, causes):
    when(past(0.01), injecting(kind, duration_s=1500.0))
    result = run_briefly(tmp_path, "h3trb")
    result.assert_sound()
    assert result.holds and {cause for cause, _ in result.holds} <= causes


def test_without_the_rule_about_the_dew_point_a_wet_chamber_keeps_its_bias(tmp_path, when, monkeypatch):
    monkeypatch.setattr(humidity_rules, "condensation", lambda *arguments: None)
    monkeypatch.setattr(sequence.Sequence, "_require_in_band", lambda *arguments: None)
    when(past(0.01), injecting("humidity_stuck_high", duration_s=1500.0))
    result = run_briefly(tmp_path, "h3trb", world={"board_offset_c": -1.0})
    assert "condensation_under_bias" in violations(result)


def test_a_cold_chamber_that_fails_loses_its_bias_before_good_devices_pass_their_limit(tmp_path, when):
    when(past(0.05), injecting("cooling_failure", duration_s=900.0))
    result = run_briefly(tmp_path, "cold_channels")
    result.assert_sound()
    assert result.holds[0] == ("over_temperature", True)
    assert result.truth["oven_temperature_c"] == pytest.approx(20, abs=2)


@pytest.mark.parametrize("oven", [{"driver": "manual"}, {"driver": "espec", "read_only": True}])
def test_the_operator_is_asked_for_each_temperature(tmp_path, when, oven):
    waiting = []
    when(
        lambda session: session.state.waits_for_oven,
        lambda session: (session.journal.commit(), waiting.append(read_status(tmp_path))),
    )
    meter = {"driver": "keysight_daq", "thermometer_channels": [337]}
    result = run_briefly(tmp_path, "simple", instruments={"oven": oven, "meter": meter})
    result.assert_quiet()
    assert [event.detail["temperature_c"] for event in result.events("set_oven")] == [135, 30]
    assert waiting[0].needs_operator and waiting[0].reason.startswith("Set the oven to 135 °C.")
    assert "cannot turn this oven off" in result.state.reason and "heater off" not in result.state.reason


def test_a_manual_oven_without_a_thermometer_is_refused(tmp_path):
    with pytest.raises(UsageError, match="needs a thermometer"):
        run_briefly(tmp_path, "simple", instruments={"oven": {"driver": "manual"}})


def test_a_temperature_that_is_only_assumed_is_never_stored(tmp_path):
    result = run_briefly(tmp_path, "no_oven")
    result.assert_quiet()
    samples = telemetry(result)
    assert np.isnan(samples.temperature).all() and (samples.status == Reading.NOT_MEASURED).all()
    assert np.isnan(result.file.devices.temperature).all()
    assert any("22 °C is only assumed" in text for text in result.file.provenance.unproven)


def test_a_control_whose_channel_is_switched_on_holds_the_run(tmp_path, when):
    when(past(0.1), lambda session: session.station.drivers["supply"].switch_channels({6}, True))
    result = run_briefly(tmp_path, "no_oven", devices={"controls": [6]})
    assert result.holds == [("supply_on", True)] and "position 6" in result.events("hold")[0].message


def test_a_limit_that_a_short_on_the_lowest_channel_cannot_reach_is_refused(tmp_path):
    profile = {"voltage_v": [100.0] + [600.0] * 7}
    with pytest.raises(UsageError, match="draws only 500 µA, because of wiring"):
        run_briefly(tmp_path, "channels", profile=profile, wiring={"limiter_ohm": 200_000.0})


def test_a_short_that_holds_a_small_supply_down_before_the_bias_goes_on_is_isolated(tmp_path, when):
    when(in_phase("soak"), injecting("short", 4))
    result = run_briefly(tmp_path, "kt872a", **SMALL_SUPPLY | {"bias": {"current_limit_ma": 0.3}})
    result.assert_sound(tripped=[4])
    assert result.holds == []


def test_a_hold_says_that_an_oven_which_is_only_read_stays_on(tmp_path, when):
    when(past(0.1), injecting("door", duration_s=60.0))
    (held,) = run_briefly(tmp_path, "shared_chamber").events("hold")
    assert "cannot turn this oven off" in held.message


@pytest.mark.parametrize("keeps_trying", [True, False])
def test_only_repeating_the_off_command_ends_the_bias_after_a_brief_link_fault(
    tmp_path, when, monkeypatch, keeps_trying
):
    if not keeps_trying:
        monkeypatch.setattr(safe_state, "_keep_switching_off", lambda *arguments: False)
    when(
        past(0.05),
        lambda session: (
            injecting("link_down", instrument="supply", duration_s=30.0)(session),
            posting("abort")(session),
        ),
    )
    result = run_briefly(tmp_path, "no_oven")
    assert result.state.outcome == "aborted"
    assert (result.truth["supply_on"], result.state.verified_safe) == (not keeps_trying, keeps_trying)


def test_a_new_process_turns_off_a_caen_supply_whose_replies_are_garbled(tmp_path, when):
    left_on = []

    def take_over(session):
        injecting("garbled_reply", instrument="supply")(session)
        make_safe(
            Station(session.station.settings, session.clock, tmp_path, bench_of(session).open_wire),
            patient=False,
        )
        left_on.extend(device["channel_on"] for device in bench_of(session).truth()["devices"])
        cut_power(session)

    when(past(0.02), take_over)
    with pytest.raises(PowerCut):
        run_briefly(tmp_path, "cold_channels")
    assert left_on == [False] * 8


def test_a_table_is_taken_whole_while_the_supply_is_switched_off(tmp_path, when):
    def hand_in(session):
        injecting("link_down", instrument="supply", duration_s=120.0)(session)
        posting("table", values_v={"1": 0.7}, failed=["2", "3"])(session)

    when(in_phase("manual_readout", readouts=1), hand_in)
    result = run_briefly(tmp_path, "no_oven", readouts={"by_hand": True})
    assert result.state.tripped == {2, 3} and result.readouts[1].u_ce_sat_v.values[0] == 0.7


def test_a_bus_that_keeps_collapsing_briefly_holds_the_run_and_does_not_stall_it_silently(
    tmp_path, monkeypatch
):
    read, polls = Keithley2400.read, count()

    def read_with_brief_collapses(supply):
        found = read(supply)
        is_collapsed = found.voltage_v > 500 and next(polls) in range(60, 150, 7)
        return replace(found, current_limited=True) if is_collapsed else found

    monkeypatch.setattr(Keithley2400, "read", read_with_brief_collapses)
    result = run_briefly(tmp_path, "shared_chamber")
    result.assert_sound()
    assert "below its tolerance 5 times" in result.events("hold")[0].message


@pytest.mark.parametrize("guarded", [True, False])
def test_a_brief_leak_on_every_channel_calls_the_operator_and_trips_nothing(
    tmp_path, when, monkeypatch, guarded
):
    if not guarded:
        monkeypatch.setattr(device_rules, "many_channels_at_once", lambda *arguments: None)
    when(past(0.2), injecting("current_limit", duration_s=60.0))
    result = run_briefly(tmp_path, "no_oven")
    assert (result.holds, len(result.state.trips)) == (([("many_failed", True)], 0) if guarded else ([], 6))


def test_many_real_shorts_on_channels_are_tripped_once_the_operator_has_looked(tmp_path, when):
    when(past(0.2), lambda session: [injecting("short", position)(session) for position in (1, 2, 3, 4)])
    result = run_briefly(tmp_path, "no_oven")
    result.assert_sound(tripped=[1, 2, 3, 4])
    assert result.holds == [("many_failed", True)]


def test_one_short_among_channels_that_are_still_surging_is_tripped_without_a_hold(tmp_path):
    world = {"bias_on_spike": 15.0, "bias_on_spike_s": 100.0}
    result = run_briefly(tmp_path, "no_oven", fault("short", 0.0, device=1), world=world)
    result.assert_sound(tripped=[1])
    assert result.holds == []


ONE_MILLIAMPERE = {
    "profile": {"stress_hours": 0.1},
    "bias": {"current_limit_ma": 1.0},
    "protection": {"leakage_limit_ua": None, "current_step_ma": None},
    "readouts": {
        "curve_currents_a": [],
        "h21e": "off",
        "i_ceo": "off",
        "reference_c": 45.0,
        "settle_s": 60.0,
    },
    "world": {"leakage_ua": [10.0, 30.0]},
}


def test_a_bus_that_takes_a_minute_to_recover_from_a_short_is_waited_for(tmp_path, when):
    when(past(0.05), injecting("short", 2))
    result = run_briefly(
        tmp_path,
        "kt872a",
        instruments={"supply": {"driver": "iseg", "ramp_v_per_s": 10.0}},
        wiring={"bleeder_ohm": 1e7, "bus_uf": 0.1},
        watch={"poll_s": 5.0, "scan_s": 10.0},
        **ONE_MILLIAMPERE,
    )
    result.assert_sound(tripped={2})
    assert result.holds == []


def test_a_short_that_overloads_a_small_supply_calls_the_operator_without_waiting_for_a_fuse(tmp_path, when):
    when(past(0.05), injecting("short", 2))
    when(in_phase("hold"), posting("abort"))
    result = run_briefly(
        tmp_path,
        "kt872a",
        instruments={"supply": {"driver": "keithley_2400"}, "switch": None, "pulser": None},
        wiring={"bleeder_ohm": 1e7, "bus_uf": 0.1, "limiter_max_w": None, "fuse_ma": None},
        **ONE_MILLIAMPERE,
    )
    assert result.holds == [("too_many_shorts", True)]


def test_noise_that_passes_a_very_low_limit_does_not_stop_the_bias_checks(tmp_path):
    result = run_briefly(
        tmp_path,
        "htrb",
        devices={"count": 77, "lots": None, "empty": [], "controls": [], "expected_leakage_ua": 1.0},
        readouts={"by_hand": False, "cooled_at_stress_hours": [0.0, 0.3]},
        protection={"leakage_limit_ua": 3.0},
        world={"leakage_ua": [0.5, 1.0]},
    )
    assert result.state.seen_over_limit and result.file.devices.stress_hours.min() > 0.29


HUMID = {"devices": {"count": 3, "lots": None, "empty": [], "controls": []}}


def test_a_chamber_that_will_not_dry_gets_no_read_out_after_its_hold(tmp_path, when):
    when(in_phase("cooling"), injecting("humidity_stuck_high"))
    when(lambda session: len(session.state.automatic_holds) == 3, posting("abort"))
    result = run_briefly(tmp_path, "h3trb", readouts={"cooled_at_stress_hours": [0.0, 0.3]}, **HUMID)
    assert len(result.readouts) == 1 and result.holds[-1] == ("humidity", False)


def test_devices_that_cooled_while_they_dried_after_a_hold_get_no_bias_again(tmp_path, when):
    when(in_phase("cooling"), injecting("cooling_failure"))
    result = run_briefly(tmp_path, "h3trb", readouts={"cooled_at_stress_hours": [0.0, 0.3]}, **HUMID)
    held, readout = result.events("hold")[0], result.readouts[-1]
    assert readout.off_bias_s >= readout.time_utc - held.time_utc


@pytest.mark.parametrize(("sense_ohm", "is_read"), [(1e3, True), (1e5, False)])
def test_a_cold_tests_good_devices_are_not_tripped_by_their_warm_i_ceo(tmp_path, sense_ohm, is_read):
    result = run_briefly(
        tmp_path,
        "kt872a",
        profile={"temperature_c": -20.0, "stress_hours": 0.05},
        devices={"count": 3, "expected_leakage_ua": 10.0},
        protection={"leakage_limit_ua": 25.0},
        wiring={"sense_ohm": sense_ohm, "limiter_ohm": 1e5},
        instruments={"oven": {"driver": "weiss_simserv", "address": ""}},
        world={"leakage_ua": [50e3, 100e3]},  # At 135 °C. That is about 150 µA at the read-out.
    )
    assert (result.state.outcome, result.state.tripped) == ("complete", set())
    assert np.isfinite(result.file.readouts.i_ceo[0]).all() == is_read != bool(result.warnings("i_ceo"))

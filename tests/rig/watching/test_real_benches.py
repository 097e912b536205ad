"""Benches and lots with the imperfections of real ones: what is tripped, held, flagged and counted."""

import re
from dataclasses import replace

import numpy as np
import pytest

from analysis.sources.run_file import read_telemetry
from rig import read_status
from tests.rig.short_runs import IN_STRESS, QUIET, fault, in_phase, injecting, past, posting, rehearse, unfed

BRIEF = {"stress_hours": 0.6}
REAL_WATCH = {"poll_s": 1.0, "scan_s": 10.0, "watchdog_s": 10.0}
QUICK_READOUTS = {"h21e": "off", "i_ceo": "off"}
THERMOMETERS = {"meter": {"driver": "keysight_daq", "thermometer_channels": [337, 338, 339]}}


def messages(run, *kinds):
    return " ".join(event.message for kind in kinds for event in run.events(kind))


def test_current_in_a_shared_return_wire_does_not_verify_positions_without_bias(tmp_path):
    dead = range(33, 41)
    run = rehearse(tmp_path, *unfed(dead), world={"return_ohm": 0.01}, devices={"count": 40}, profile=BRIEF)
    run.assert_sound()
    devices = run.file.devices
    assert devices.proof == ["proven"] * 32 + ["no_current"] * 8 and not devices.stress_hours[32:].any()
    np.testing.assert_allclose(devices.stress_hours[:32], run.state.stress_hours)
    assert run.flags == dict.fromkeys(dead, "no_current") and run.holds == []


def test_leakage_across_a_socket_does_not_verify_a_position_without_bias(tmp_path):
    run = rehearse(tmp_path, *unfed([5]), world={"insulation_ohm": 10e9}, profile=BRIEF)
    run.assert_sound()
    devices = run.file.devices
    assert (devices.proof[4], devices.stress_hours[4]) == ("no_current", 0)
    np.testing.assert_allclose(devices.equivalent_hours, run.true("equivalent_hours"), rtol=0.05)
    assert run.flags == {5: "no_current"}


@pytest.mark.parametrize(
    ("faults", "world"),
    [([fault("shunt", 0.0, ohm=220e3)], {}), ([], {"supply_offset_ma": 2.0})],
    ids=["bleeder", "read-back offset"],
)
def test_a_bench_without_a_scanner_says_that_it_cannot_tell_a_dead_board(tmp_path, faults, world):
    sections = {"instruments": {"meter": None}, "readouts": {"i_ceo": "off"}, "profile": BRIEF}
    briefings = []
    front = replace(QUIET, approves=lambda briefing: briefings.append(briefing) or True)
    run = rehearse(tmp_path, *faults, *unfed(range(1, 7)), world=world, front=front, **sections)
    run.assert_sound()
    cannot_tell = run.file.provenance.unproven[0]
    assert "no scanner" in cannot_tell and cannot_tell in str(briefings[0])
    assert run.file.devices.proof == ["unproven"] * 6 and not run.file.devices.stress_hours.any()


def test_a_device_that_breaks_down_for_a_moment_again_and_again_is_flagged(tmp_path):
    breakdowns = [
        fault("shunt", 0.8 + turn * 121.37 / 3600, device=5, ohm=1.0, duration_s=0.2) for turn in range(20)
    ]
    sections = {"devices": {"count": 16}, "profile": {"stress_hours": 0.8}, "watch": REAL_WATCH}
    run = rehearse(tmp_path, *breakdowns, **sections)
    run.assert_sound()
    assert read_telemetry(tmp_path / "run.h5").peak_current.max() > 0.05
    assert run.flags == {5: "intermittent"} and run.holds == []


def test_a_soft_short_is_flagged_at_the_baseline_while_the_device_can_be_replaced(tmp_path):
    run = rehearse(tmp_path, fault("shunt", 0.0, device=5, ohm=5e5), profile=BRIEF)
    run.assert_sound()
    (flag,) = run.events("flag")
    assert (flag.device, flag.detail["flag"]) == ("5", "outlier") and flag.id < run.events("readout")[0].id
    assert flag.detail["current_a"] == pytest.approx(500 / 511e3, rel=0.02)


def test_a_device_that_leaks_thirty_times_its_lot_is_flagged_and_stays_in(tmp_path):
    maverick = fault("leakage_factor", 0.0, device=5, factor=30.0)
    run = rehearse(tmp_path, maverick, world={"leakage_ua": [10.0, 40.0]}, profile=BRIEF)
    run.assert_sound()
    assert run.flags == {5: "outlier"} and run.holds == []
    assert run.file.devices.stress_hours[4] == pytest.approx(run.state.stress_hours)


def test_a_track_from_the_bus_to_ground_holds_the_run(tmp_path):
    run = rehearse(tmp_path, fault("shunt", ohm=30e3, duration_s=600), profile=BRIEF)
    run.assert_sound()
    assert run.holds == [("over_current", True)] and "leaking to ground" in messages(run, "hold")
    assert (run.bench_hours(run.events("hold")[0]) - IN_STRESS) * 3600 < 120 + 25  # The wait, two polls.


def test_the_bias_and_the_read_outs_wait_for_a_board_that_lags_the_air(tmp_path):
    world = {"thermal_lag_minutes": [15.0, 15.0]}
    run = rehearse(tmp_path, world=world, instruments=THERMOMETERS, profile=BRIEF)
    run.assert_quiet()
    samples, readouts = read_telemetry(tmp_path / "run.h5"), run.file.readouts
    board_c = samples.board_temperature.mean(axis=1)
    assert board_c[np.array(samples.phase) == "stress"].min() >= 135 - 2
    at_readouts_c = np.interp(readouts.time, samples.time, board_c)
    np.testing.assert_allclose(at_readouts_c, 45, atol=2)
    np.testing.assert_allclose(readouts.temperature, at_readouts_c, atol=0.3)


def test_noise_from_the_running_supply_trips_nothing_in_a_low_leakage_lot(tmp_path):
    world = {"bias_noise_uv": 10.0, "leakage_ua": [0.01, 0.1]}
    run = rehearse(tmp_path, world=world, devices={"count": 16})
    run.assert_sound()
    assert run.holds == [] and run.flags == {} and "no_current" not in run.file.devices.proof


def test_a_damp_board_that_dries_out_trips_nothing(tmp_path):
    """300 nA at each socket at first, which falls in five steps to nothing."""
    damp = [
        fault("shunt", 0.0, device=position, ohm=1e10, duration_s=3600 + step * 900)
        for position in range(1, 17)
        for step in range(5)
    ]
    run = rehearse(tmp_path, *damp, world={"leakage_ua": [0.002, 0.05]}, devices={"count": 16})
    run.assert_sound()
    assert run.holds == [] and run.file.devices.proof == ["unproven"] * 16


def test_dirt_that_burns_off_a_package_trips_nothing_and_costs_no_hours(tmp_path):
    dirt = fault("shunt", 0.0, device=5, ohm=4e5, duration_s=3600 * IN_STRESS)
    run = rehearse(tmp_path, dirt, profile=BRIEF)
    run.assert_sound()
    assert run.flags == {5: "outlier,step"} and run.holds == []
    assert run.file.devices.stress_hours[4] == pytest.approx(run.state.stress_hours)


def test_leakage_that_jumps_between_two_levels_is_flagged_at_most(tmp_path):
    jumps = [
        fault("leakage_factor", 0.8 + (turn * 360 + 7 * at) / 3600, device=at, factor=2.5, duration_s=60)
        for at in (3, 7, 11)
        for turn in range(8)
    ]
    sections = {"devices": {"count": 16}, "profile": {"stress_hours": 1.0}}
    run = rehearse(tmp_path, *jumps, world={"leakage_ua": [5.0, 20.0]}, **sections)
    run.assert_sound()
    assert run.holds == [] and run.flags.keys() <= {3, 7, 11}


def test_crossed_sense_leads_are_named_as_a_possible_cause(tmp_path):
    faults = fault("crossed_sense", 0.0, device=5, other=6), fault("short", device=5)
    run = rehearse(tmp_path, *faults, profile=BRIEF)
    (finding,) = run.events("stuck_relay")
    assert finding.device == "6" and "sense leads may be crossed" in finding.message
    assert not re.search("fuse (has|of device)", messages(run, "stuck_relay", "isolated", "trip", "hold"))
    assert run.trip_causes[6] == "over_limit" and run.state.tripped <= {5, 6}


def test_a_relay_that_passes_microamperes_has_isolated_its_device(tmp_path):
    run = rehearse(tmp_path, fault("short", device=5), world={"relay_off_ohm": 1e8}, profile=BRIEF)
    run.assert_sound(tripped=[5])
    assert run.true("leakage_ua")[4] == 0 and run.holds == run.events("stuck_relay") == []
    (isolated,) = run.events("isolated")
    assert isolated.detail["reading_a"] == pytest.approx(6e-6, abs=4e-6)  # A fast reading has 1 µA of noise.


def test_a_rise_of_the_whole_lot_under_a_still_oven_reading_is_no_frozen_sensor(tmp_path):
    rise = fault("leakage_factor", 0.8, factor=5.0, ramp_s=3600.0)
    rehearse(tmp_path, rise, world={"oven_step_c": 1.0}, profile={"stress_hours": 1.5}).assert_quiet()


@pytest.mark.parametrize("seed", range(3))
def test_a_good_lot_of_nanoamperes_is_unproven_and_not_held(tmp_path, seed):
    sections = {"devices": {"count": 16}, "protection": {"expect_leakage": False}, "profile": BRIEF}
    run = rehearse(tmp_path, seed=seed, world={"leakage_ua": [0.001, 0.03]}, **sections)
    run.assert_sound()
    assert run.holds == [] and run.flags == {} and run.file.devices.proof == ["unproven"] * 16
    assert "bleed resistor" in run.warnings("proof")[0].message and len(read_status(tmp_path).unproven) == 16


def test_a_full_board_runs_on_a_scanner_of_twenty_channels_a_second(tmp_path):
    sections = {"devices": {"count": 100}, "profile": {"stress_hours": 0.2}, "readouts": QUICK_READOUTS}
    run = rehearse(tmp_path, world={"scan_channels_per_s": 20.0}, watch=REAL_WATCH, **sections)
    run.assert_quiet()
    np.testing.assert_allclose(run.file.devices.stress_hours, run.state.stress_hours)


def test_channels_that_read_high_in_a_leaky_lot_hold_the_run_and_trip_nothing(tmp_path, when):
    wrong = [fault("wrong_sense", device=position, ohm=14_000.0) for position in range(1, 13)]
    when(in_phase("hold"), posting("abort"))
    sections = {"devices": {"count": 100}, "readouts": QUICK_READOUTS}
    run = rehearse(tmp_path, *wrong, world={"leakage_ua": [150.0, 400.0]}, **sections)
    run.assert_sound("aborted")
    assert run.holds == [("scanner", False)]


@pytest.mark.parametrize("leakage_ua", [[0.002, 0.012], [0.002, 0.5]], ids=["low", "mixed"])
def test_a_low_leakage_lot_that_loses_its_bias_calls_the_operator(tmp_path, when, leakage_ua):
    when(in_phase("hold"), posting("abort"))
    sections = {"devices": {"count": 8}, "readouts": {"hot_every_stress_hours": 0.0}}
    run = rehearse(tmp_path, *unfed(range(1, 9), 1.3), seed=1, world={"leakage_ua": leakage_ua}, **sections)
    run.assert_sound("aborted")
    assert run.holds == [("no_bias", True)] and run.bench_hours(run.events("hold")[0]) < 1.3 + 3 / 60
    assert run.state.stress_hours <= run.true("stress_hours").max()


def test_each_of_two_shorts_close_together_is_isolated_within_four_seconds(tmp_path, when):
    first = [fault("short", IN_STRESS + pair * 23.3 / 3600, device=2 * pair + 1) for pair in range(8)]
    second = [fault("short", each.at_hours + 1.3 / 3600, device=each.device + 1) for each in first]
    when(lambda session: session.clock.now() > 1.08 * 3600, posting("abort"))
    sections = {"devices": {"count": 100}, "watch": REAL_WATCH, "readouts": QUICK_READOUTS}
    run = rehearse(tmp_path, *first, *second, **sections)
    run.assert_sound("aborted", tripped=range(1, 17))
    assert max(short["isolated_s"] - short["at_s"] for short in run.truth["faults"]) < 4 and run.holds == []


def test_a_short_that_follows_a_trip_does_not_wait_for_the_routine_scan(tmp_path, when):
    """The first short's current has gone, so the second one only brings the total back to where it was."""
    when(past(0.05), injecting("short", 2))
    when(lambda session: session.state.trips, injecting("short", 5, after_s=0.5))
    when(past(0.1), posting("abort"))
    run = rehearse(tmp_path, watch={"poll_s": 1.0, "scan_s": 60.0}, readouts=QUICK_READOUTS)
    run.assert_sound("aborted", tripped=[2, 5])
    assert max(short["isolated_s"] - short["at_s"] for short in run.truth["faults"]) < 2


def test_a_contact_that_drops_out_for_seconds_is_flagged_and_its_device_goes_on(tmp_path):
    run = rehearse(tmp_path, *unfed([3], IN_STRESS, duration_s=11), watch=REAL_WATCH, profile=BRIEF)
    run.assert_sound()
    assert run.flags == {3: "no_current"} and run.holds == [] and run.file.devices.proof[2] == "proven"
    lost_s = 3600 * (run.state.stress_hours - run.file.devices.stress_hours[2])
    assert 11 <= lost_s <= 11 + 2 * 10  # The scans on either side of it.


def test_a_device_that_heats_itself_into_a_runaway_is_tripped_before_it_burns(tmp_path):
    """At 30 K/W a device is stable up to 367 µA, and this one is taken to 450 µA."""
    run = rehearse(
        tmp_path,
        fault("leakage_factor", device=4, factor=4.5, ramp_s=300.0),
        world={"leakage_ua": [100.0, 100.0]},
        devices={"self_heating_k_per_w": 30.0},
        protection={"leakage_limit_ua": 20_000.0},
        profile=BRIEF,
    )
    run.assert_sound(tripped=[4])
    assert run.trip_causes == {4: "rising"} and run.holds == []
    assert run.true("peak_leakage_ua")[3] < 2000 and not run.true("burnt_out").any()


def test_a_device_that_heats_itself_and_settles_is_not_tripped(tmp_path):
    run = rehearse(
        tmp_path,
        fault("leakage_factor", device=4, factor=3.0),
        world={"leakage_ua": [100.0, 100.0]},
        devices={"self_heating_k_per_w": 30.0},
        profile=BRIEF,
    )
    run.assert_sound()
    assert run.true("peak_leakage_ua")[3] > 450 and run.flags == {4: "step"}

"""No biased hours are counted for a device that was not seen to get them."""

import numpy as np
import pytest

from analysis.sources.run_file import read_telemetry
from analysis.sources.run_format import BiasCheck, Reading
from benchmarks.benches import UNSTATED
from drivers import PulseReading
from rig import read_status
from rig.safety import bias_rules
from rig.watching.fine_reader import FineReader
from tests.rig.short_runs import (
    IN_RAMP,
    IN_STRESS,
    fault,
    in_phase,
    injecting,
    past,
    posting,
    rehearse,
    unfed,
)

BRIEF = {"stress_hours": 0.6}
FAINT = {"leakage_ua": [0.01, 1.0]}
NO_SCANNER = {"meter": {"driver": "keysight_dmm"}}
AMMETER = NO_SCANNER | {"ammeter": {"driver": "keysight_dmm"}}


@pytest.mark.parametrize("world", [{}, FAINT | {"hum_mv": 5.0}], ids=str)
def test_a_dead_board_calls_the_operator_and_counts_no_hours(tmp_path, world):
    run = rehearse(tmp_path, *unfed(range(1, 7)), world=world, recovery={"settle_s": 0.0})
    run.assert_sound("failed")
    assert set(run.holds) == {("no_bias", True)} and run.state.stress_hours == 0
    assert run.file.devices.proof == ["no_current"] * 6 and not run.file.devices.stress_hours.any()
    np.testing.assert_allclose(run.file.devices.equivalent_hours, run.true("equivalent_hours"), rtol=0.05)


def test_once_its_lead_is_back_the_run_goes_on(tmp_path):
    run = rehearse(tmp_path, *unfed(range(1, 7), duration_s=3600), profile=BRIEF)
    run.assert_sound()
    assert run.holds == [("no_bias", True)] and run.events("hold")[0].stress_hours == 0
    assert run.file.devices.proof == ["proven"] * 6 and read_status(tmp_path).unproven == []
    assert [event.detail["proven"] for event in run.events("proof")] == [0, 6]


@pytest.mark.parametrize("at_hours", [0.0, IN_STRESS])
def test_a_loose_cable_is_flagged_and_fails_no_device(tmp_path, at_hours):
    run = rehearse(tmp_path, *unfed(range(1, 5), at_hours), devices={"count": 10}, profile=BRIEF)
    run.assert_sound()
    assert run.holds == [] and run.flags == dict.fromkeys(range(1, 5), "no_current")
    devices = run.file.devices
    assert devices.proof == ["no_current"] * 4 + ["proven"] * 6 and read_status(tmp_path).unproven == list(
        "1234"
    )
    assert np.all(devices.stress_hours <= run.true("stress_hours"))
    np.testing.assert_allclose(devices.stress_hours[:4], run.true("stress_hours")[:4], atol=0.03)
    np.testing.assert_allclose(devices.equivalent_hours, run.true("equivalent_hours"), rtol=0.05)
    assert (
        run.bench_hours(run.events("flag")[-1]) < max(at_hours, 0.74) + 1 / 60
    )  # The stress begins at 0.72.


def test_one_position_without_current_is_marked_and_the_run_goes_on(tmp_path):
    run = rehearse(tmp_path, *unfed([2]), profile=BRIEF)
    run.assert_sound()
    assert run.holds == [] and run.flags == {2: "no_current"}
    assert run.file.devices.proof[1] == "no_current" and run.file.devices.stress_hours[1] == 0


def test_a_position_that_comes_back_counts_hours_from_then_on(tmp_path):
    run = rehearse(tmp_path, *unfed([2], duration_s=3600), profile=BRIEF)
    run.assert_sound()
    assert run.file.devices.proof[1] == "proven"
    assert 0 < run.true("stress_hours")[1] - run.file.devices.stress_hours[1] < 0.08


def test_without_verification_the_referee_sees_hours_that_a_device_did_not_get(tmp_path, monkeypatch):
    all_verified = np.full(6, BiasCheck.VERIFIED, np.uint8)
    monkeypatch.setattr(bias_rules, "check", lambda *evidence: all_verified.copy())
    run = rehearse(tmp_path, *unfed([2]), profile=BRIEF)
    assert "hours_without_bias" in {violation["rule"] for violation in run.truth["violations"]}


def test_a_lost_current_is_found_in_a_lot_too_faint_for_the_fast_scan(tmp_path):
    run = rehearse(tmp_path, *unfed([2], IN_STRESS), world={"leakage_ua": [0.3, 1.0]}, profile=BRIEF)
    run.assert_sound()
    assert run.flags == {2: "no_current"} and (run.bench_hours(run.events("flag")[0]) - IN_STRESS) * 3600 < 95
    assert 0 <= run.true("stress_hours")[1] - run.file.devices.stress_hours[1] < 95 / 3600


def test_devices_that_leak_too_little_to_verify_are_marked_and_the_run_goes_on(tmp_path):
    """The board has no lag here, because it has no thermometer that would show one."""
    world = {"leakage_ua": [0.02, 0.04], "thermal_lag_minutes": [0.0, 0.0]}
    run = rehearse(tmp_path, world=world, devices={"count": 12}, profile=BRIEF)
    run.assert_sound()
    assert run.holds == [] and "bleed resistor" in run.warnings("proof")[0].message
    assert run.file.devices.proof == ["unproven"] * 12 and not run.file.devices.stress_hours.any()
    np.testing.assert_allclose(run.file.devices.equivalent_hours, run.true("equivalent_hours"), rtol=0.02)


def test_a_lot_that_shows_nothing_runs_once_the_config_says_so(tmp_path):
    run = rehearse(
        tmp_path, world={"leakage_ua": [1e-6, 1e-6]}, protection={"expect_leakage": False}, profile=BRIEF
    )
    run.assert_sound()
    assert run.holds == [] and run.file.devices.proof == ["unproven"] * 6


@pytest.mark.parametrize(("at_hours", "instruments"), [(0.0, AMMETER), (IN_STRESS, NO_SCANNER)])
def test_without_a_scanner_the_total_current_shows_a_dead_board(tmp_path, at_hours, instruments):
    """A supply's own reading has an offset, so it can show only a current that was there and has gone."""
    faults = unfed(range(1, 21), at_hours, duration_s=3600)
    run = rehearse(tmp_path, *faults, instruments=instruments, devices={"count": 20}, profile=BRIEF)
    assert run.holds == [("no_bias", True)]
    assert run.events("hold")[0].stress_hours <= (0.35 if at_hours else 0)
    assert run.file.devices.proof == ["unproven"] * 20 and "no scanner" in run.file.provenance.unproven[0]


def test_ten_devices_that_open_in_the_ramp_need_the_operator_once(tmp_path):
    opened = range(1, 11)
    run = rehearse(
        tmp_path, *(fault("open", IN_RAMP, device=at) for at in opened), devices={"count": 14}, profile=BRIEF
    )
    run.assert_sound(tripped=opened)
    assert run.holds == [("many_failed", True)] and run.state.unproven == []
    assert [trip.equivalent_hours for trip in run.state.trips] == pytest.approx([0] * 10, abs=0.01)


def test_a_board_on_which_all_read_open_is_left_to_the_operator(tmp_path, when):
    """With no device that conducts, nothing tells that from a loose lead of the pulser."""
    when(in_phase("hold"), posting("measure"))
    when(lambda session: session.state.hold and session.state.hold.cause == "many_failed", posting("abort"))
    run = rehearse(tmp_path, *(fault("open", device=at) for at in range(1, 7)))
    run.assert_sound("aborted")
    assert run.holds == [("no_bias", True), ("many_failed", True)]
    assert "If every device is open or missing, abort the run." in run.events("hold")[1].message


def test_empty_sockets_and_controls_are_never_stressed_and_never_failures(tmp_path):
    run = rehearse(tmp_path, devices={"empty": [1, 4], "controls": [6]}, profile=BRIEF)
    run.assert_quiet()
    found = run.file
    assert found.devices.role == ["empty", "stressed", "stressed", "empty", "stressed", "control"]
    assert found.readouts.status[-1].tolist() == [Reading.EMPTY, 0, 0, Reading.EMPTY, 0, 0]
    assert found.devices.equivalent_hours[5] == 0 == run.true("stress_hours")[5]
    assert set(read_telemetry(tmp_path / "run.h5").leakage_status[:, 0].tolist()) == {Reading.EMPTY}


def test_a_socket_found_empty_at_the_baseline_is_no_failure_either(tmp_path):
    run = rehearse(tmp_path, fault("empty", 0.0, device=3), profile=BRIEF)
    run.assert_sound()
    assert run.file.devices.role[2] == "empty" and run.warnings("empty")[0].detail["positions"] == [3]


def test_a_loose_lead_does_not_fail_the_last_few_devices(tmp_path):
    run = rehearse(tmp_path, *unfed([1, 2], IN_STRESS, duration_s=600), devices={"count": 2}, profile=BRIEF)
    run.assert_sound()
    assert run.holds == [("no_bias", True)]


def test_a_device_badly_seated_during_a_hold_is_flagged_and_not_failed(tmp_path):
    run = rehearse(tmp_path, fault("door", duration_s=60), *unfed([2], IN_STRESS + 0.01), profile=BRIEF)
    run.assert_sound()
    assert run.file.devices.proof[1] == "no_current" and run.flags == {2: "no_current"}


def test_a_loose_cable_counts_no_hours_in_a_small_lot_of_nanoamperes(tmp_path):
    run = rehearse(tmp_path, *unfed(range(1, 8)), world=FAINT, devices={"count": 12}, profile=BRIEF)
    run.assert_sound()
    assert "proven" not in run.file.devices.proof[:7] and not run.file.devices.stress_hours[:7].any()
    assert set("1234567") <= set(read_status(tmp_path).unproven) and run.holds == []


def test_a_watch_that_is_always_late_still_proves_the_stress(tmp_path, when):
    when(past(0.02), posting("abort"))  # The first check comes after the surge, at 60 s.
    watch, readouts = {"poll_s": 0.1, "scan_s": 0.1}, {"settle_s": 0.0, "reference_c": 23.0, "i_ceo": "off"}
    leaky = fault("leakage_factor", 0.0, factor=10.0)  # Or the cold devices would be below the floor.
    run = rehearse(
        tmp_path, leaky, watch=watch, readouts=readouts, profile={"temperature_c": 24.0, "soak_s": 0.0}
    )
    assert run.state.outcome == "aborted" and run.file.devices.proof == ["proven"] * 6


def test_what_the_operator_saw_once_does_not_excuse_the_next_dead_board(tmp_path):
    faults = *unfed(range(1, 21), duration_s=3000), *unfed(range(1, 21), 1.6, duration_s=600)
    run = rehearse(
        tmp_path, *faults, instruments=AMMETER, devices={"count": 20}, profile={"stress_hours": 1.0}
    )
    assert run.holds == [("no_bias", True)] * 2


def test_a_relay_that_dropped_out_is_no_lost_device(tmp_path, when):
    def drop_a_coil(session):
        session.station.rode_out.__self__._next_audit_s = np.inf
        session.station.switch.driver.isolate(2)

    when(past(0.2), drop_a_coil)
    run = rehearse(tmp_path, profile=BRIEF)
    assert run.holds == [("reset", False)] and run.state.tripped == set()


def test_a_fuse_that_blows_in_a_hot_read_out_is_flagged_and_stops_that_devices_hours(tmp_path, when):
    when(in_phase("readout", 1), injecting("unfed", 2))
    run = rehearse(tmp_path, profile=BRIEF, readouts={"hot_every_stress_hours": 0.3})
    run.assert_sound()
    assert run.flags == {2: "no_current"}
    assert run.file.devices.stress_hours[1] == pytest.approx(run.readouts[1].stress_hours)


def test_a_lead_fixed_in_a_low_leakage_lot_counts_nothing_for_the_time_before(tmp_path):
    run = rehearse(
        tmp_path,
        *unfed([2], duration_s=5400),
        world={"leakage_ua": [0.2, 1.0]},
        readouts={"cooled_at_stress_hours": [0, 0.5]},
        profile={"stress_hours": 1.0},
    )
    run.assert_sound()
    assert 2 in run.events("proof")[0].detail["unproven"] and run.file.devices.proof[1] == "proven"
    assert run.file.devices.stress_hours[1] == pytest.approx(0.5, abs=0.02)


def test_a_lot_that_rises_above_the_floor_counts_hours_only_from_then_on(tmp_path, when):
    when(in_phase("cooling"), injecting("leakage_factor", factor=10.0))
    sections = {"readouts": {"cooled_at_stress_hours": [0, 0.3]}, "profile": BRIEF}
    run = rehearse(tmp_path, world={"leakage_ua": [0.045, 0.05]}, **sections)
    run.assert_sound()
    assert run.warnings("proof") and run.file.devices.proof == ["proven"] * 6
    np.testing.assert_allclose(run.file.devices.stress_hours, 0.3, atol=0.02)


def test_under_a_still_oven_reading_a_position_that_came_back_counts_only_its_own_hours(tmp_path):
    world = {"oven_step_c": 1.0, "oven_noise_c": 0.0, "leakage_ua": [12.0, 30.0]}
    run = rehearse(tmp_path, *unfed([2], duration_s=4200), world=world, profile={"stress_hours": 1.2})
    run.assert_sound()
    assert 0 < run.file.devices.stress_hours[1] <= run.true("stress_hours")[1]


def test_an_ammeter_shows_a_dead_board_in_a_lot_of_half_a_milliampere(tmp_path):
    run = rehearse(
        tmp_path, *unfed(range(1, 7), IN_STRESS, duration_s=900), instruments=AMMETER, profile=BRIEF
    )
    run.assert_sound()
    assert run.holds == [("no_bias", True)] and run.events("hold")[0].stress_hours < 0.35


@pytest.mark.parametrize("after_s", [7.0, 36.0])
@pytest.mark.parametrize("wiring", [UNSTATED, {}], ids=["with a fuse", "left on the bus"])
def test_without_a_scanner_a_short_in_the_first_minute_is_no_dead_board(tmp_path, when, after_s, wiring):
    when(in_phase("stress"), injecting("short", 2, after_s))
    sections = {
        "devices": {"count": 20 if wiring else 30},
        "watch": {"poll_s": 1.0, "scan_s": 10.0},
        "wiring": wiring,
    }
    run = rehearse(tmp_path, instruments=NO_SCANNER, profile={"stress_hours": 0.3}, **sections)
    run.assert_sound(tripped=[2])
    assert run.holds == [] and len(run.warnings("total_current")) == 1


def test_a_lead_that_comes_off_in_a_slow_cooling_costs_its_hours_but_not_its_proof(tmp_path):
    world = {"oven_cooling_minutes": 120.0, "hum_mv": 30.0}
    run = rehearse(tmp_path, fault("unfed", 1.3, device=2), world=world, profile={"stress_hours": 0.5})
    run.assert_sound()
    true_hours = run.true("equivalent_hours")
    assert true_hours[1] < 0.8 * true_hours[0] and run.file.devices.proof == ["proven"] * 6
    np.testing.assert_allclose(run.file.devices.equivalent_hours, true_hours, rtol=0.08)


def test_a_read_out_that_fell_due_in_a_dead_boards_hold_asks_before_it_trips(tmp_path, when, at_five_past):
    def knock_the_pulsers_lead_off(session):
        session.station.pulser.driver.fire = lambda pulse: PulseReading(5.0, 0.0, True, 0.0)

    when(in_phase("hold"), knock_the_pulsers_lead_off)
    when(
        lambda session: session.state.hold and session.state.hold.cause == "many_failed",
        lambda session: delattr(session.station.pulser.driver, "fire"),
    )
    run = rehearse(
        tmp_path, *unfed(range(1, 7), duration_s=3600), profile=BRIEF, readouts={"hot_cron": "0 * * * *"}
    )
    run.assert_sound()
    assert run.holds == [("no_bias", True), ("many_failed", True)]


@pytest.mark.parametrize(("duration_s", "tripped"), [(None, {6}), (0.3, set())])
def test_a_short_during_a_fine_reading_does_not_make_faint_devices_look_lost(
    tmp_path, monkeypatch, duration_s, tripped
):
    read, shorts = FineReader.read, [injecting("shunt", 6, ohm=1.0, duration_s=duration_s)]

    def short_and_read(reader, which):
        if shorts and reader._session.state.stress_hours > 0.2:
            shorts.pop()(reader._session)
        return read(reader, which)

    monkeypatch.setattr(FineReader, "read", short_and_read)
    world = {"leakage_ua": [0.05, 0.1], "return_ohm": 0.05}
    result = rehearse(tmp_path, profile={"stress_hours": 0.3}, readouts={"i_ceo": "off"}, world=world)
    result.assert_sound(tripped=tripped)
    assert result.holds == [] and "no_current" not in str(result.flags)
    assert not result.file.devices.stress_hours.any()


def test_a_large_and_slow_surge_costs_a_faint_lot_no_hours_and_flags_no_device(tmp_path, when):
    when(past(0.3), posting("abort"))
    world = {"leakage_ua": [0.3, 1.0], "bias_on_spike": 300.0, "bias_on_spike_s": 60.0}
    watch, readouts = {"poll_s": 5.0, "scan_s": 10.0}, {"i_ceo": "off", "h21e": "off"}
    readouts["hot_every_stress_hours"] = 0.25
    run = rehearse(tmp_path, world=world, devices={"count": 12}, watch=watch, readouts=readouts)
    assert run.file.devices.stress_hours == pytest.approx(run.true("stress_hours"), abs=0.02)
    assert run.flags == {}


def test_a_short_that_is_already_isolated_does_not_raise_the_floor(tmp_path, when):
    for position, at_hours in ((2, 0.03), (3, 0.05)):  # One of the two meets a fine reading.
        when(past(at_hours), injecting("short", position, after_s=5.0))
    when(past(0.08), posting("abort"))
    sections = {"watch": {"poll_s": 5.0, "scan_s": 60.0}, "readouts": {"i_ceo": "off", "h21e": "off"}}
    run = rehearse(tmp_path, world={"leakage_ua": [1.0, 3.0]}, **sections)
    assert (run.state.tripped, run.warnings("proof")) == ({2, 3}, [])


def test_a_dirty_socket_does_not_pass_for_its_open_device_once_the_lot_has_cooled(tmp_path, when):
    when(past(0.05), injecting("open", 3))
    dirty_socket = fault("shunt", 0, device=3, ohm=150e6)
    rehearse(tmp_path, dirty_socket, world={"leakage_ua": [90.0, 110.0]}, profile={"stress_hours": 0.15})
    samples = read_telemetry(tmp_path / "run.h5")
    checks = samples.bias_check[np.array(samples.phase) == "cooling", 2]
    assert set(checks) - {BiasCheck.NOT_CHECKED} == {BiasCheck.NO_CURRENT}

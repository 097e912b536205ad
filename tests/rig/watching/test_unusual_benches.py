"""Benches with other resistors, fewer parts or two troubles at once."""

from dataclasses import replace

import pytest

from rig.runs.rehearsal import Rehearsal
from rig.runs.resuming import resume_run
from rig.safety.interruptions import Stopping
from tests.rig.short_runs import QUIET, fault, in_phase, injecting, past, posting, rehearse

BRIEF = {"stress_hours": 0.6}
REAL_CADENCE = {"poll_s": 1.0, "scan_s": 10.0}
NO_RELAYS = {"switch": None, "pulser": None}


def stop(session):
    raise Stopping("Stopped by the test.")


def test_no_restart_arms_the_bench_while_a_manual_read_out_waits_though_its_hours_were_lowered(
    tmp_path, when
):
    when(
        lambda session: session.state.awaiting_table and session.state.readouts and not past(0.45)(session),
        stop,
    )
    readouts = {"remove_bias_below_c": 140.0, "cooled_at_stress_hours": [0.0, 0.5]}
    frozen = fault("sensor_frozen", 1.6, duration_s=600)
    run = rehearse(tmp_path, frozen, instruments=NO_RELAYS, profile={"stress_hours": 1.0}, readouts=readouts)
    assert run.events("correction")
    when(lambda session: session.state.phase in ("ramp", "manual_readout"), stop)
    resume_run(tmp_path, QUIET, unattended=True)
    assert run.events("phase")[-1].detail["phase"] == "manual_readout"


def test_a_real_short_does_not_hide_a_scanner_that_reads_too_much(tmp_path, when):
    when(in_phase("hold"), posting("abort"))
    faults = [fault("wrong_sense", 0.9, device=position, ohm=30e3) for position in range(2, 10)]
    faults.append(fault("short", 0.9, device=1))
    run = rehearse(tmp_path, *faults, world={"leakage_ua": [90, 110]}, devices={"count": 12}, profile=BRIEF)
    assert run.state.tripped == {1} and run.holds == [("scanner", False)]


def test_the_bias_waits_for_the_slowest_of_the_boards_thermometers(tmp_path, when):
    board_c = []
    when(in_phase("stress"), lambda session: (board_c.extend(session.state.board_c), stop(session)))
    meter = {"driver": "keysight_daq", "thermometer_channels": [337, 338]}
    rehearse(tmp_path, world={"thermal_lag_minutes": [1, 20]}, instruments={"meter": meter})
    assert board_c == pytest.approx([135, 135], abs=2)


def test_a_failed_device_left_in_its_socket_does_not_raise_the_floor(tmp_path, monkeypatch):
    measures = Rehearsal.measures

    def with_the_first_failed(self, waited_s):
        table = measures(self, waited_s)
        return table and (replace(table, failed=["1"]) if self._state.readouts == 1 else table)

    monkeypatch.setattr(Rehearsal, "measures", with_the_first_failed)
    run = rehearse(
        tmp_path, instruments=NO_RELAYS, profile=BRIEF, readouts={"cooled_at_stress_hours": [0.0, 0.3]}
    )
    assert run.holds == [] and run.file.devices.stress_hours[1:] == pytest.approx([0.6] * 5, abs=0.01)


def test_a_bleeder_does_not_make_a_surge_look_like_a_short(tmp_path, when):
    when(past(0.1), stop)
    run = rehearse(
        tmp_path,
        fault("shunt", 0.0, ohm=200e3),
        world={"bias_on_spike": 20, "bias_on_spike_s": 20, "leakage_ua": [25, 150]},
        wiring={"limiter_ohm": 100e3, "sense_ohm": 10e3},
        protection={"leakage_limit_ua": 1000.0},
        watch=REAL_CADENCE,
    )
    assert run.state.tripped == set() and run.holds == []


def test_a_slow_surge_on_a_faint_lot_is_no_lost_current(tmp_path, when):
    when(past(0.2), stop)
    world = {"leakage_ua": [0.01, 0.02], "bias_on_spike": 1000, "bias_on_spike_s": 20}
    run = rehearse(tmp_path, world=world, protection={"expect_leakage": False}, watch=REAL_CADENCE)
    assert run.holds == [] and run.state.flags == []


def test_a_board_that_was_cleaned_in_a_hold_calls_the_operator_only_once(tmp_path):
    faults = fault("leakage_factor", 0.0, factor=100, duration_s=3300), fault("door", 0.9, duration_s=120)
    run = rehearse(tmp_path, *faults, world={"leakage_ua": [1, 2]}, profile=BRIEF)
    run.assert_sound()
    assert run.holds == [("door", True), ("no_bias", True)]


def test_a_dead_board_with_poor_insulation_is_held_again_after_every_resume(tmp_path):
    faults = [fault("unfed", device=position) for position in range(1, 7)]
    run = rehearse(tmp_path, *faults, world={"insulation_ohm": 1e10})
    run.assert_sound("failed")
    assert len(run.holds) > 2 and set(run.holds) == {("no_bias", True)}


def test_a_run_at_the_rooms_temperature_can_leave_a_hold(tmp_path):
    run = rehearse(
        tmp_path,
        fault("door", 0.3, duration_s=30),
        world={"room_c": 26.5},
        profile=BRIEF | {"temperature_c": 25.0},
        readouts={"reference_c": 25.0},
    )
    run.assert_sound()
    assert run.holds == [("door", True)]


def test_a_limit_beyond_the_scanners_range_is_told_before_arming(tmp_path, when):
    when(past(0.01), stop)
    run = rehearse(tmp_path, wiring={"sense_ohm": 10e3})
    assert "Devices are tripped above 1200 µA" in run.warnings("arming")[0].message


def test_without_a_scanner_a_short_from_the_start_that_blows_no_fuse_is_warned_of(tmp_path, when):
    when(past(0.1), stop)
    run = rehearse(
        tmp_path,
        fault("short", 0.5, device=2),
        instruments={"meter": {"driver": "keysight_dmm"}},
        wiring={"limiter_ohm": 20e3},
        devices={"count": 20},
    )
    (warning,) = run.warnings("total_current")
    assert "as much as a shorted device draws" in warning.message


def test_a_supply_that_reads_7_ma_low_holds_nothing_while_the_lot_cools(tmp_path):
    world = {"supply_offset_ma": -7.0, "leakage_ua": [400.0, 600.0]}
    rehearse(tmp_path, world=world, devices={"count": 20}, profile=BRIEF).assert_quiet()


def test_with_an_ammeter_the_operator_can_accept_a_total_that_fell_when_dirt_burnt_off(tmp_path):
    instruments = NO_RELAYS | {"meter": {"driver": "keysight_dmm"}, "ammeter": {"driver": "keysight_dmm"}}
    dirt = fault("shunt", 0.0, device=2, ohm=6e6, duration_s=6000)
    run = rehearse(tmp_path, dirt, world={"leakage_ua": [4, 6]}, instruments=instruments)
    run.assert_sound()
    assert run.holds == [("no_bias", True)]


def test_after_a_hold_the_soak_waits_for_a_board_that_first_cools_further(tmp_path, when):
    board_c = []
    when(past(0.5), injecting("door", duration_s=300))
    when(in_phase("hold"), lambda session: None)
    when(in_phase("stress"), lambda session: (board_c.extend(session.state.board_c), stop(session)))
    meter = {"driver": "keysight_daq", "thermometer_channels": [338, 339]}
    rehearse(tmp_path, world={"thermal_lag_minutes": [20, 20]}, instruments={"meter": meter})
    assert board_c == pytest.approx([135, 135], abs=2)


@pytest.mark.parametrize("readouts", [1, 2], ids=["at the first bias", "after a read-out"])
def test_a_short_that_puts_a_small_supply_into_current_limit_at_bias_on_is_tripped(tmp_path, when, readouts):
    when(in_phase("stress", readouts), injecting("short", 3, after_s=5))
    run = rehearse(
        tmp_path,
        bias={"current_limit_ma": 25.0},
        profile={"stress_hours": 0.2},
        readouts={"hot_every_stress_hours": 0.1},
        watch=REAL_CADENCE,
    )
    run.assert_sound(tripped=[3])
    assert run.holds == []


def test_without_a_scanner_an_oven_that_cooled_for_a_while_does_not_lower_the_normal_total(tmp_path, when):
    when(past(0.3), injecting("heater_failure", duration_s=600))
    world = {"leakage_ua": [1200, 1600], "oven_cooling_minutes": 45.0}
    instruments = NO_RELAYS | {"meter": None}
    run = rehearse(tmp_path, world=world, instruments=instruments, devices={"count": 30}, profile=BRIEF)
    run.assert_sound()
    assert run.holds == [("temperature", False)]


@pytest.mark.parametrize(
    "devices",
    [{"lot_sizes": [10, 2]}, {"lot_sizes": [9, 3], "controls": [10, 11, 12]}],
    ids=["a small lot", "a lot of controls"],
)
def test_a_slow_surge_is_no_lost_current_beside(tmp_path, when, devices):
    when(past(0.2), stop)
    run = rehearse(
        tmp_path,
        world={"leakage_ua": [0.01, 0.02], "bias_on_spike": 1000, "bias_on_spike_s": 20},
        devices={"count": 12, "lots": ["A", "B"]} | devices,
        protection={"expect_leakage": False},
        watch=REAL_CADENCE,
    )
    assert run.holds == [] and run.state.flags == []


@pytest.mark.parametrize(("duration_s", "holds"), [(100, []), (900, [("temperature", False)])])
def test_late_in_a_soak_only_a_lasting_heater_failure_holds_the_run(tmp_path, when, duration_s, holds):
    when(in_phase("soak"), injecting("heater_failure", after_s=1500, duration_s=duration_s))
    when(lambda session: session.state.phase in ("stress", "hold"), lambda session: None)
    when(lambda session: True, stop)
    assert rehearse(tmp_path, profile={"soak_s": 1800.0}).holds == holds


def test_a_slow_surge_that_keeps_the_supply_in_current_limit_trips_nothing(tmp_path, when):
    when(past(0.02), stop)
    world = {"leakage_ua": [90, 110], "bias_on_spike": 150, "bias_on_spike_s": 200}
    run = rehearse(tmp_path, world=world, bias={"current_limit_ma": 20.0}, watch=REAL_CADENCE)
    assert run.state.tripped == set()


def test_a_sensor_that_freezes_while_the_oven_cools_is_not_blamed_on_the_room(tmp_path, when):
    when(
        lambda session: in_phase("cooling")(session) and session.state.temperature_c < 100,
        injecting("sensor_frozen"),
    )
    when(in_phase("hold"), posting("abort"))
    assert rehearse(tmp_path, profile=BRIEF).holds == [("sensor", False)]

"""The simple and the minimal bench, on which a failed device stays on the bus."""

from dataclasses import replace

import numpy as np
import pytest

from analysis.sources.run_file import read_telemetry
from benchmarks.benches import make_config
from rig.errors import RunError
from rig.recipe.scenario import World
from rig.runs.rehearsal import Script
from rig.runs.resuming import resume_run
from rig.runs.starting import start_run
from rig.store.status import read_status
from tests.rig.short_runs import (
    QUIET,
    SHORT,
    PowerCut,
    Result,
    cut_power,
    fault,
    in_phase,
    injecting,
    past,
    posting,
    rehearse,
    run_briefly,
)

THREE_SHORTS = [fault("short", hours, device=at) for hours, at in ((1.5, 2), (1.8, 7), (2.1, 11))]


def run_of(folder, preset, *faults, world=None, **sections):
    brief = {
        "profile": {"stress_hours": 1.0, "soak_s": 120.0},
        "devices": {"count": 16},
        "readouts": {"cooled_at_stress_hours": [], "settle_s": 60.0, "reference_c": 45.0},
        "watch": SHORT["watch"],
    }
    config = make_config(
        preset, **{key: brief.get(key, {}) | sections.get(key, {}) for key in brief | sections}
    )
    start_run(config, folder, Script(0, faults, world=World(oven_cooling_minutes=15.0, **world or {})), QUIET)
    return Result(folder)


def test_the_simple_bench_names_three_shorts_and_goes_on_with_them(tmp_path):
    run = run_of(tmp_path, "simple", *THREE_SHORTS)
    run.assert_sound(tripped=[2, 7, 11])
    assert run.holds == [] and run.flags == {}
    assert [event.device for event in run.events("left_on_bus")] == ["2", "7", "11"]
    assert np.delete(run.file.devices.stress_hours, [1, 6, 10]) == pytest.approx(1.0, abs=0.01)
    assert read_status(tmp_path).left_on_bus == ["2", "7", "11"]


def test_a_short_that_is_left_on_the_bus_is_told_once_through_a_restart(tmp_path, when):
    when(past(0.5), cut_power)
    with pytest.raises(PowerCut):
        run_of(tmp_path, "simple", THREE_SHORTS[0])
    resume_run(tmp_path, QUIET, unattended=True)
    run = Result(tmp_path)
    run.assert_sound(tripped=[2])
    assert run.holds == [] and len(run.events("left_on_bus")) == 1


@pytest.mark.parametrize("empty", [[], [16]])
def test_the_shorts_current_in_the_shared_return_does_not_pass_for_a_devices_bias(tmp_path, empty):
    world = {"leakage_ua": [2.0, 3.0], "return_ohm": 0.05}
    unfed = fault("unfed", 1.9, device=5)
    run = run_of(tmp_path, "simple", *THREE_SHORTS, unfed, world=world, devices={"empty": empty})
    run.assert_sound(tripped=[2, 7, 11])
    assert run.file.devices.stress_hours[4] <= run.true("stress_hours")[4]


@pytest.mark.parametrize(("preset", "cause"), [("simple", "stuck_relay"), ("manual", "over_current")])
def test_a_series_resistor_that_cannot_bear_a_short_holds_the_run(tmp_path, when, preset, cause):
    when(in_phase("hold"), posting("abort"))
    run = run_of(tmp_path, preset, THREE_SHORTS[0], wiring={"limiter_max_w": 10.0})
    (hold,) = run.events("hold")
    assert run.holds == [(cause, True)] and "above wiring.limiter_max_w = 10" in hold.message
    assert (run.bench_hours(hold) - 1.5) * 3600 < (15 if preset == "simple" else 150)


@pytest.mark.parametrize(
    ("preset", "held"), [("simple", ("too_many_shorts", True)), ("manual", ("current_limit", False))]
)
def test_the_run_holds_when_the_supply_can_feed_no_further_short(tmp_path, when, preset, held):
    when(in_phase("hold"), posting("abort"))
    run = run_of(tmp_path, preset, *THREE_SHORTS, bias={"current_limit_ma": 60.0})
    (hold,) = run.events("hold")
    assert run.holds == [held] and run.bench_hours(hold) == pytest.approx(2.1, abs=0.01)


@pytest.mark.parametrize("without", [{}, {"ammeter": None}], ids=["with an ammeter", "by the supply"])
def test_the_minimal_bench_counts_three_shorts_and_goes_on_with_them(tmp_path, without):
    run = run_of(tmp_path, "manual", *THREE_SHORTS, instruments=without, world={"supply_offset_ma": 4.0})
    assert (run.state.outcome, run.holds, run.truth["violations"]) == ("complete", [], [])
    assert read_status(tmp_path).unnamed_failures == len(run.events("unnamed_failure")) == 3


def test_an_ammeter_counts_shorts_that_are_too_small_for_the_supplys_reading(tmp_path):
    world = {"leakage_ua": [10.0, 25.0], "oven_swing_c": 1.5}
    run = run_of(tmp_path, "manual", *THREE_SHORTS, wiring={"limiter_ohm": 470e3}, world=world)  # 1.3 mA each
    assert (run.state.outcome, run.holds, run.state.unnamed_failures) == ("complete", [], 3)


def test_a_run_tells_the_circuits_problems_and_what_is_unstated_before_arming(tmp_path):
    seen = []
    config = make_config("simple", wiring={"bus_uf": None}, devices={"self_heating_k_per_w": 30.0})
    with pytest.raises(RunError, match="Nothing was armed"):
        start_run(config, tmp_path, Script(), replace(QUIET, approves=seen.append))
    told = " ".join(seen[0].wiring)
    assert "The first short would hold the run" in told and "does not state wiring.bus_uf." in told


@pytest.mark.parametrize(
    ("at_hours", "ohm"),
    [(1.5, 18e3), (1.5, 4.9e3), (0.0, 3e3)],
    ids=["1.5 shorts", "5.5 shorts", "from the start"],
)
def test_the_minimal_bench_holds_for_a_current_that_fits_no_number_of_shorts(tmp_path, when, at_hours, ohm):
    when(in_phase("hold"), posting("abort"))
    run = run_of(tmp_path, "manual", fault("shunt", at_hours, ohm=ohm))
    assert run.holds == [("over_current", True)] and run.state.unnamed_failures == 0


def test_a_short_on_a_slowly_rising_bus_is_not_taken_for_isolated(tmp_path):
    faults = THREE_SHORTS[0], fault("door", 1.7, duration_s=30)
    run = run_of(tmp_path, "simple", *faults, world={"supply_slew_v_per_s": 20.0})
    assert run.events("isolated") == [] and len(run.events("left_on_bus")) == 1


def test_a_stated_bleeder_does_not_hide_a_channel_that_reads_too_much(tmp_path, when):
    when(in_phase("hold"), posting("abort"))
    run = rehearse(tmp_path, fault("wrong_sense", device=3, ohm=1e9))
    assert run.holds == [("scanner", False)] and run.state.tripped == set()


def test_each_position_is_read_with_its_own_sense_resistor(tmp_path):
    ohms = [100.0, 470.0, 1000.0, 2200.0] * 4
    run = run_of(tmp_path, "simple", wiring={"sense_ohm": ohms}, world={"leakage_ua": [99.0, 101.0]})
    run.assert_quiet()
    telemetry = read_telemetry(tmp_path / "run.h5")
    at_stress = telemetry.temperature > 134
    assert np.nanmedian(telemetry.leakage[at_stress], axis=0) == pytest.approx(103e-6, rel=0.08)


def test_a_large_sense_resistor_verifies_a_low_leakage_lot_beside_a_leaky_one(tmp_path):
    low_leakage = [fault("leakage_factor", 0.0, device=at, factor=0.004) for at in range(9, 17)]
    run = run_of(
        tmp_path,
        "simple",
        *low_leakage,
        wiring={"sense_ohm": [100.0] * 8 + [10e3] * 8},
        devices={"lots": ["A", "B"]},
        world={"leakage_ua": [280.0, 320.0]},
    )
    assert run.flags == {} and run.file.devices.stress_hours == pytest.approx(1.0, abs=0.03)


def test_an_empty_socket_on_a_large_sense_resistor_shows_the_return_of_the_small_ones(tmp_path):
    run = run_of(
        tmp_path,
        "simple",
        THREE_SHORTS[0],
        fault("unfed", 1.8, device=5),
        wiring={"sense_ohm": [1e3] * 8 + [10e3] * 8},
        devices={"lots": ["A", "B"], "empty": [16]},
        world={"leakage_ua": [10.0, 14.0], "return_ohm": 0.2},
    )
    assert run.truth["violations"] == [] and run.file.devices.stress_hours[4] <= run.true("stress_hours")[4]


def test_of_two_empty_sockets_the_one_with_the_smaller_sense_resistor_sets_the_floor(tmp_path):
    run = run_of(
        tmp_path,
        "simple",
        wiring={"sense_ohm": [1e3] * 8 + [10e3] * 8},
        devices={"empty": [1, 16]},
        world={"leakage_ua": [10.0, 14.0], "insulation_ohm": 6e8},
    )
    assert run.holds == [] and run.file.devices.stress_hours[1:15] == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize(("empty", "unfed"), [(1, 14), (16, 2)])
def test_an_empty_socket_shows_poor_insulation_whatever_its_sense_resistor(tmp_path, empty, unfed):
    run = run_of(
        tmp_path,
        "simple",
        fault("unfed", 0.0, device=unfed),
        wiring={"sense_ohm": [1e3] * 8 + [10e3] * 8},
        devices={"empty": [empty]},
        world={"leakage_ua": [10.0, 14.0], "insulation_ohm": 6e8},
    )
    assert run.truth["violations"] == [] and run.file.devices.stress_hours[unfed - 1] == 0


def test_the_shorts_current_in_the_shared_return_trips_no_good_device(tmp_path):
    world = {"leakage_ua": [2.0, 5.0], "return_ohm": 0.1}  # Each short adds over 2 µA to every channel.
    run = run_of(tmp_path, "simple", *THREE_SHORTS, world=world, protection={"leakage_limit_ua": 10.0})
    run.assert_sound(tripped=[2, 7, 11])


def test_the_floor_follows_a_failed_device_that_gets_worse_and_better(tmp_path, when):
    when(past(0.3), injecting("shunt", 2, ohm=250e3))
    when(past(0.35), injecting("short", 2, duration_s=120.0))
    when(past(0.6), posting("abort"))
    world, devices = {"leakage_ua": [1.0, 2.0], "return_ohm": 0.1}, {"count": 8, "empty": [8]}
    run = run_of(tmp_path, "simple", fault("unfed", 0, device=3), world=world, devices=devices)
    run.assert_sound("aborted", tripped=[2])
    assert run.file.devices.stress_hours[2] == 0 and run.file.devices.stress_hours[3] > 0.5


@pytest.mark.parametrize(
    ("at_hours", "duration_s"), [(1e-6, 600.0), (0.2, 1200.0)], ids=["from the start", "until the cooling"]
)
def test_the_end_of_two_shorts_costs_a_faint_device_no_hours_and_flags_none(
    tmp_path, when, at_hours, duration_s
):
    for position in (2, 3):
        when(past(at_hours), injecting("short", position, duration_s=duration_s))
    faint, world = (
        fault("leakage_factor", 0, device=5, factor=0.055),
        {"leakage_ua": [7.0, 9.0], "return_ohm": 0.1},
    )
    run = run_of(tmp_path, "simple", faint, world=world, readouts={"cooled_at_stress_hours": [0.5]})
    assert run.flags == {} and run.file.devices.proof[4] == "proven"


def test_a_short_that_keeps_coming_back_gets_the_time_for_its_fuse_only_once(tmp_path, when):
    for number in range(8):
        when(past(0.05), injecting("shunt", 1, after_s=100 * number, duration_s=80.0, ohm=1.0))
    when(lambda session: session.state.hold or session.state.stress_hours > 0.3, posting("abort"))
    wiring, watch = {"limiter_max_w": 5.0, "fuse_ma": 100.0}, {"poll_s": 2.0, "scan_s": 10.0}
    run = rehearse(tmp_path, fault("stuck_relay", 0, device=1), wiring=wiring, watch=watch)
    assert run.holds == [("stuck_relay", True)] and run.state.stress_hours < 0.05 + 140 / 3600


def test_a_second_short_is_not_blamed_on_a_device_whose_fuse_has_blown(tmp_path, when):
    when(past(0.05), injecting("short", 2))
    when(past(0.15), injecting("short", 4))
    when(lambda session: session.state.hold or session.state.stress_hours > 0.22, posting("abort"))
    wiring = {"sense_ohm": 100.0, "limiter_ohm": 3300.0, "fuse_ma": 100.0}
    wiring |= {"sense_max_w": 5.0, "clamp_max_w": 5.0, "limiter_max_w": 25.0}
    run = run_of(tmp_path, "simple", world={"return_ohm": 0.1}, wiring=wiring, devices={"count": 6})
    assert (run.holds, run.state.tripped) == ([], {2, 4})
    assert [event.device for event in run.events("stuck_relay")] == ["2", "4"]


@pytest.mark.parametrize("short_at_hours", [0.0, 0.1])
def test_a_lead_that_comes_off_is_not_taken_for_the_end_of_a_short(tmp_path, when, short_at_hours):
    when(past(short_at_hours), injecting("short", 2))
    when(past(0.25), lambda session: [injecting("unfed", at)(session) for at in range(1, 9)])
    when(lambda session: session.state.hold or session.state.stress_hours > 0.4, posting("abort"))
    sections = {"devices": {"count": 8, "empty": [8]}, "protection": {"expect_leakage": False}}
    run = run_of(tmp_path, "simple", world={"leakage_ua": [1.0, 2.0]}, **sections)
    assert run.holds == [("no_bias", True)] and sorted(run.flags) == [1, 3, 4, 5, 6, 7]


def test_a_relay_that_opens_is_not_called_stuck_for_another_devices_short(tmp_path, when):
    when(past(0.05), injecting("short", 2))
    when(past(0.1), injecting("short", 4))
    when(past(0.15), posting("abort"))
    wiring = {"sense_ohm": 20.0, "sense_max_w": 1.0}
    run = rehearse(tmp_path, fault("stuck_relay", 0, device=2), world={"return_ohm": 0.1}, wiring=wiring)
    assert (run.state.tripped, run.state.left_on_bus) == ({2, 4}, [2])


def test_an_empty_socket_shows_a_poor_return_wire_also_under_two_shorts(tmp_path, when):
    for position in (2, 4):
        when(past(0.05), injecting("short", position))
    when(past(0.15), posting("abort"))
    world, devices = {"leakage_ua": [7.0, 9.0], "return_ohm": 0.2}, {"count": 8, "empty": [8]}
    run = run_of(tmp_path, "simple", fault("unfed", 0, device=5), world=world, devices=devices)
    run.assert_sound("aborted", tripped=[2, 4])
    assert run.file.devices.stress_hours[4] == 0


def test_two_close_shorts_that_are_tripped_give_no_warning_about_the_total(tmp_path, when):
    when(
        past(0.02),
        lambda session: (injecting("short", 1)(session), injecting("short", 5, after_s=0.28)(session)),
    )
    when(past(0.03), posting("abort"))
    run = run_briefly(tmp_path, "kt872a")
    assert (run.state.tripped, run.warnings("total_current")) == ({1, 5}, [])


def test_a_current_that_was_lost_stays_lost_when_another_devices_short_ends(tmp_path, when):
    when(past(0.05), injecting("open", 3))
    when(past(0.1), injecting("short", 2, duration_s=120.0))
    when(past(0.2), posting("abort"))
    dirty_socket = fault("shunt", 0, device=3, ohm=150e6)
    run = run_briefly(tmp_path, "simple", dirty_socket, world={"leakage_ua": [90.0, 110.0]})
    assert run.file.devices.proof[2] == "no_current" and run.file.devices.stress_hours[2] < 0.07

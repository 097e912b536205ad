"""Holds, restarts and corrections in awkward orders: the run goes on, and its record stays true."""

import h5py
import numpy as np
import pytest

from analysis.sources.run_file import read_telemetry
from analysis.sources.run_format import Reading
from drivers import InstrumentError
from rig import UsageError, read_status
from rig.runs.resuming import resume_run
from rig.steps.pulsing import Pulsing
from tests.rig.short_runs import (
    IN_STRESS,
    QUIET,
    bench_of,
    crashed,
    fault,
    in_phase,
    injecting,
    past,
    posting,
    rehearse,
    unfed,
)

BRIEF = {"stress_hours": 0.6}
MEGOHM = {"limiter_ohm": 1e6}
"""A short draws 600 µA through this."""


def test_a_cooled_read_out_can_follow_a_hold_in_the_first_soak(tmp_path, when):
    when(in_phase("soak"), injecting("door", duration_s=20))
    when(in_phase("hold", 1), posting("measure", "cooled"))
    run = rehearse(tmp_path, profile=BRIEF | {"soak_s": 900.0})
    run.assert_sound()
    assert [round(readout.stress_hours, 1) for readout in run.readouts] == [0, 0, 0.6]
    assert "cooling" in [event.detail["phase"] for event in run.events("phase") if event.stress_hours == 0]


def test_a_device_that_read_well_once_is_not_tripped_for_bad_contacts(tmp_path, monkeypatch):
    at, closings = Pulsing.at, iter([False, True, False, False])

    def with_bad_contacts(pulsing, position):
        if position == 3 and pulsing._session.state.readouts and not next(closings, True):
            injecting("bad_contact", 3)(pulsing._session)
        return at(pulsing, position)

    monkeypatch.setattr(Pulsing, "at", with_bad_contacts)
    run = rehearse(tmp_path, profile={"stress_hours": 0.3})
    run.assert_sound()
    is_good = [closing.status == Reading.OK for closing in run.readouts[-1].closings if closing.position == 3]
    assert is_good[:4] == [False, True, False, False]


def test_the_bench_is_not_called_safe_without_the_meters_reading(tmp_path, when):
    when(in_phase("hold", 1), posting("abort"))
    run = rehearse(tmp_path, fault("link_down", instrument="meter"))
    run.assert_sound("aborted")
    assert not read_status(tmp_path).verified_safe
    assert (
        "the meter gave no usable reading" in run.state.reason and "The bench is safe" not in run.state.reason
    )


@pytest.mark.parametrize("silent", [["meter"], ["supply"], ["meter", "supply"]], ids=" and ".join)
def test_the_pulser_is_not_connected_to_a_bus_that_cannot_be_measured(tmp_path, monkeypatch, when, silent):
    """The readings stop between two devices of a read-out, when the bus has long been measured safe."""
    at, selected = Pulsing.at, []

    def no_reading():
        raise InstrumentError("no reading")

    def without_the_bus(pulsing, position):
        station = pulsing._session.station
        if position == 3:
            select = station.switch.driver.select
            station.switch.driver.select = lambda position: selected.append(position) or select(position)
            for role in silent:
                setattr(
                    station.lines[role].driver, {"meter": "read_bus_v", "supply": "read"}[role], no_reading
                )
        return at(pulsing, position)

    monkeypatch.setattr(Pulsing, "at", without_the_bus)
    when(in_phase("hold"), posting("abort"))
    run = rehearse(tmp_path)
    assert set(selected) == {None} and len(run.holds) == 1 and run.readouts == []


def test_hourly_read_outs_on_a_whole_degree_oven_lose_no_hours(tmp_path, at_five_past):
    run = rehearse(
        tmp_path,
        world={"oven_step_c": 1.0, "oven_noise_c": 0.0, "leakage_ua": [0.5, 2.0]},
        profile={"stress_hours": 3.0},
        readouts={"hot_every_stress_hours": 0.0, "hot_cron": "0 * * * *"},
    )
    run.assert_quiet()
    assert [readout.kind for readout in run.readouts].count("hot") == 3
    assert run.truth["stress_hours"] - run.state.stress_hours < 0.05
    np.testing.assert_allclose(run.file.devices.stress_hours, run.state.stress_hours)


def test_without_a_scanner_a_short_smaller_than_the_supplys_noise_costs_no_hours(tmp_path):
    run = rehearse(
        tmp_path,
        profile={"stress_hours": 1.0, "voltage_v": 100.0},
        wiring=MEGOHM,
        devices={"count": 30},
        protection={"leakage_limit_ua": 80.0},
        instruments={"meter": None},
    )
    run.assert_quiet()
    assert run.truth["stress_hours"] - run.state.stress_hours < 0.05


def test_a_limit_that_no_short_could_reach_is_refused_for_a_new_run(tmp_path):
    with pytest.raises(UsageError, match=r"protection.leakage_limit_ua = 2000 is too high.* 599 µA"):
        rehearse(tmp_path / "run", wiring=MEGOHM)
    assert not (tmp_path / "run").exists()


def test_with_no_limit_given_a_short_is_tripped_at_half_its_current(tmp_path):
    sections = {"wiring": MEGOHM, "protection": {"leakage_limit_ua": None}, "profile": BRIEF}
    run = rehearse(tmp_path, fault("short", device=2), **sections)
    run.assert_sound(tripped=[2])
    assert run.events("trip")[0].detail["limit_a"] == pytest.approx(600 / 1_001_000 / 2)
    assert run.truth["faults"][0]["stressed_s"] < 30 + 2  # It makes no step, so it waits for a scan.


def test_a_limit_that_no_short_could_reach_only_warns_a_resumed_run(tmp_path, when):
    sections = {"wiring": MEGOHM, "protection": {"leakage_limit_ua": 400.0}, "profile": BRIEF}
    run = crashed(tmp_path, when, past(0.1), fault("short", 1.5, device=2), **sections)
    config = tmp_path / "config.toml"
    config.write_text(config.read_text("utf-8").replace("limit_ua = 400.0", "limit_ua = 2000.0"), "utf-8")
    resume_run(tmp_path, QUIET)
    run.assert_sound(tripped=[2])
    assert "leakage_limit_ua = 2000 is too high" in run.warnings("threshold")[0].message
    assert run.trip_causes == {2: "over_limit"}


def test_a_pause_before_the_repair_does_not_bring_an_acknowledged_hold_back(tmp_path, when):
    when(in_phase("hold", 1), posting("pause"))
    when(
        lambda session: (
            session.state.hold.cause == "paused" and not bench_of(session).temporary_fault_active()
        ),
        posting("resume"),
    )
    run = rehearse(tmp_path, fault("supply_trip", duration_s=5), profile=BRIEF)
    run.assert_sound()
    assert run.holds == [("supply_trip", True), ("paused", True)]


def test_an_acknowledgement_does_not_cover_a_trip_that_comes_in_a_later_hold(tmp_path, when):
    """The second trip latches while the supply's link is down, before the bias has been on again."""

    def trip_unseen(session):
        injecting("link_down", instrument="supply", duration_s=200)(session)
        injecting("supply_trip", after_s=60, duration_s=5)(session)

    when(lambda session: session.state.acknowledged and session.state.phase == "ramp", trip_unseen)
    run = rehearse(tmp_path, fault("supply_trip", duration_s=5), profile=BRIEF)
    run.assert_sound()
    assert run.holds == [("supply_trip", True), ("link", False), ("supply_trip", True)]


def test_a_restart_during_a_hold_counts_that_hold_once(tmp_path, when):
    lost_oven = fault("link_down", instrument="oven", duration_s=200)
    run = crashed(tmp_path, when, in_phase("hold"), lost_oven, profile=BRIEF)
    resume_run(tmp_path, QUIET, unattended=True)
    run.assert_sound()
    assert run.holds == [("link", False)]
    assert len(run.state.automatic_holds) == len(run.events("released")) == 1


def test_a_sensor_that_is_known_to_be_frozen_counts_no_equivalent_hours(tmp_path):
    run = rehearse(tmp_path, fault("sensor_frozen", duration_s=5 * 3600), profile={"stress_hours": 1.0})
    run.assert_sound()
    assert run.holds == [("sensor", False)]
    samples = read_telemetry(tmp_path / "run.h5")
    is_frozen = samples.status == Reading.SENSOR_FROZEN
    assert np.ptp(samples.time[is_frozen]) > 4 * 3600 and np.ptp(samples.equivalent_hours[is_frozen]) == 0
    assert np.all(run.file.devices.equivalent_hours <= run.true("equivalent_hours"))


def test_a_restart_does_not_heat_again_on_a_sensor_that_was_found_frozen(tmp_path, when):
    frozen = fault("sensor_frozen", duration_s=2 * 3600)
    run = crashed(tmp_path, when, in_phase("hold"), frozen, profile={"stress_hours": 1.0})
    was_frozen = []
    when(in_phase("ramp"), lambda session: was_frozen.append(bench_of(session).temporary_fault_active()))
    resume_run(tmp_path, QUIET, unattended=True)
    run.assert_sound()
    assert was_frozen == [False] and run.holds == [("sensor", False)]


@pytest.fixture
def corrected(tmp_path):
    """The sensor freezes after 0.3 stress hours, and that is found only after the hot read-out at 0.4."""
    faults = fault("sensor_frozen", duration_s=3600), fault("short", 0.9, device=2)
    flagged = unfed([5], 0.8, duration_s=300)
    readouts = {"hot_every_stress_hours": 0.0, "hot_at_stress_hours": [0.4]}
    return rehearse(tmp_path, *faults, *flagged, profile={"stress_hours": 1.0}, readouts=readouts)


def test_a_correction_lowers_the_hours_of_a_read_out_and_does_not_repeat_it(corrected):
    run, found = corrected, corrected.file.readouts
    run.assert_sound(tripped=[2])
    (correction,), believed = run.events("correction"), run.readouts[1]
    assert correction.detail["from_utc"] < believed.time_utc < correction.detail["to_utc"]
    assert found.kind == ["cooled", "hot", "cooled"]
    stress_began = next(event for event in run.events("phase") if event.detail["phase"] == "stress")
    assert believed.stress_hours == pytest.approx(0.4, abs=0.01)
    assert found.stress_hours[1] == pytest.approx(IN_STRESS - run.bench_hours(stress_began), abs=0.03)
    assert found.stress_hours[1] < 0.35 and found.equivalent_hours[1, 0] < 0.9 * believed.equivalent_hours[0]
    assert found.stress_hours[2] == pytest.approx(1.0, abs=0.01)
    np.testing.assert_allclose(run.file.devices.stress_hours[[0, 2, 3, 5]], found.stress_hours[2])


def datasets(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


def test_a_rebuilt_run_file_has_the_same_datasets(corrected, rig):
    path = corrected.folder / "run.h5"
    written = datasets(path)
    path.unlink()
    rig("rebuild", corrected.folder)
    assert "telemetry/bias_check" in written
    np.testing.assert_equal(datasets(path), written)


@pytest.mark.parametrize(
    ("kind", "faults"),
    [
        ("no_current", [*unfed([3], 0.8, duration_s=120), *unfed([3], 2.2, duration_s=120)]),
        ("outlier", [fault("leakage_factor", 0.0, device=3, factor=20.0)]),
        ("step", [fault("leakage_factor", at, device=3, factor=2.5, duration_s=300) for at in (0.8, 2.2)]),
        ("creep", [fault("leakage_factor", 0.75, device=3, factor=4.0, ramp_s=900.0)]),
        (
            "intermittent",
            [fault("noise_spike", at + step / 50, device=3) for at in (0.8, 2.2) for step in range(8)],
        ),
    ],
)
def test_a_flag_is_raised_once_and_shown_everywhere_across_a_restart(tmp_path, when, kind, faults):
    """Its cause is there both before the restart and after it."""
    sections = {"profile": {"stress_hours": 1.6}, "readouts": {"hot_every_stress_hours": 0.0}}
    run = crashed(tmp_path, when, past(0.5), *faults, world={"leakage_ua": [20.0, 30.0]}, **sections)
    assert kind in read_status(tmp_path).flags["3"]
    resume_run(tmp_path, QUIET, unattended=True)
    run.assert_sound()
    assert run.bench_hours(run.events("resumed")[0]) < 2.2 and run.holds == []
    events = [(event.device, event.detail["flag"]) for event in run.events("flag") + run.events("creep")]
    assert events == [("3", kind)] and run.flags == {3: kind}
    status = read_status(tmp_path)
    assert (status.flagged, status.flags) == (["3"], {"3": [kind]})

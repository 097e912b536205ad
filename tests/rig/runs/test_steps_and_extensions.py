"""Profiles in steps, and complete runs that go on."""

import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from analysis.sources.run_file import read_telemetry
from benchmarks.benches import PowerCut, cut_power, make_config
from benchmarks.step_runs import PLAN
from rig import UsageError, read_status
from rig.cli import plan_precision
from rig.cli.briefing_view import briefing_rows
from rig.recipe.schedule import timetable
from rig.runs.resuming import extend_run, halt_orphan, resume_run
from rig.store.journal import Journal
from rig.store.journal_reader import read_journal
from tests.rig.short_runs import QUIET, Result, in_phase, injecting, past, posting, run_briefly

STEPS = [(135.0, 600.0), (100.0, 600.0), (135.0, 300.0)]
STEPPED = {
    "stress_hours": None,
    "step": [{"temperature_c": hot_c, "voltage_v": volts, "stress_hours": 0.2} for hot_c, volts in STEPS],
}
RELEASED = Path(__file__).parents[2] / "promises" / "samples" / "killed-1.0"


def assert_each_step_had_its_stress(result):
    run, samples = result.file, read_telemetry(result.folder / "run.h5")
    assert run.readouts.stress_hours == pytest.approx([0, 0.2, 0.4, 0.6], abs=0.012)
    for index, (temperature_c, voltage_v) in enumerate(STEPS):
        own = (np.array(samples.phase) == "stress") & (samples.step == index)
        assert samples.temperature[own] == pytest.approx(temperature_c, abs=2)
        assert samples.voltage[own] == pytest.approx(voltage_v, rel=0.02)
    assert run.devices.stress_hours[0] == pytest.approx(0.6, abs=0.03)


def test_each_step_has_its_own_stress_and_a_milder_one_raises_no_flag(tmp_path):
    """The second step's leakage is an eighth of the first's, which within one step would be a lost bias."""
    result = run_briefly(tmp_path, "simple", profile=STEPPED, protection={"lost_below_pct": 30.0})
    result.assert_quiet()
    assert_each_step_had_its_stress(result)
    assert result.file.steps.voltage.tolist() == [600, 600, 300]


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_power_cut_at_the_end_of_a_step_repeats_and_skips_nothing(tmp_path, monkeypatch, is_stored):
    store, cuts = Journal.readout, [True]

    def store_and_cut(journal, readout):
        if readout.stress_hours < 0.1 or not cuts:
            return store(journal, readout)
        cuts.pop()
        if is_stored:
            store(journal, readout)
            journal.commit()
        raise PowerCut

    monkeypatch.setattr(Journal, "readout", store_and_cut)
    with pytest.raises(PowerCut):
        run_briefly(tmp_path, "simple", profile=STEPPED)
    assert Result(tmp_path).state.step == is_stored
    resume_run(tmp_path, QUIET)
    Result(tmp_path).assert_sound()
    assert_each_step_had_its_stress(Result(tmp_path))


def stored(folder):
    with read_journal(folder) as journal:
        return journal.samples(range(1, journal.sample_count() + 1)), journal.readouts(), journal.events()


def test_an_extension_only_adds_to_the_record_and_survives_a_power_cut(tmp_path, when):
    when(past(0.1), injecting("short", 2))
    run_briefly(tmp_path, "channels")
    (tmp_path / "report.html").write_text("the first report", "utf-8")
    before = stored(tmp_path)

    when(past(0.4), cut_power)
    with pytest.raises(PowerCut):
        extend_run(tmp_path, 0.6, QUIET)
    assert read_status(tmp_path).planned_stress_hours == 0.6
    resume_run(tmp_path, QUIET)

    result = Result(tmp_path)
    result.assert_sound(tripped=[2])
    assert [then == now[: len(then)] for then, now in zip(before, stored(tmp_path), strict=True)] == [
        True
    ] * 3
    assert result.file.readouts.stress_hours == pytest.approx([0, 0.3, 0.6], abs=0.012)
    assert result.file.conditions.stress_hours == 0.6 and result.file.devices.stress_hours[1] < 0.11
    assert result.events("extended")[0].detail["off_bias_s"] > 1800  # the read-out, and the wait after it
    assert (tmp_path / "report-0.3h.html").read_text("utf-8") == "the first report"


def test_the_plan_and_the_end_of_an_extension_include_what_a_late_read_out_added(tmp_path):
    readouts = {"by_hand": True, "window_hours": 0.001, "missed_window_extra_hours": 0.1}
    result = run_briefly(tmp_path, "no_oven", readouts=readouts)
    (tmp_path / "report.html").write_text("", "utf-8")
    shown = []
    front = replace(QUIET, asks_if_simulated=True, approves=lambda briefing: not shown.append(briefing))
    extend_run(tmp_path, 0.5, front)
    assert "for 0.6 stress hours (0.40 done)" in briefing_rows(shown[0])["Plan"]
    assert result.events("extended")[0].detail["to_hours"] == pytest.approx(0.6)
    assert result.file.readouts.stress_hours[:4] == pytest.approx([0, 0.3, 0.4, 0.6], abs=0.012)


def test_a_run_of_the_first_release_can_be_extended(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "run")
    resume_run(folder, QUIET)
    (folder / "report.html").write_text("", "utf-8")
    to_hours = read_status(folder).planned_stress_hours + 0.2
    extend_run(folder, to_hours, QUIET)
    Result(folder).assert_sound(tripped=[2])
    assert read_status(folder).stress_hours == pytest.approx(to_hours, abs=0.01)


def test_only_a_complete_run_is_extended_and_only_beyond_its_hours(tmp_path, when):
    run_briefly(tmp_path / "whole", "no_oven")
    before = stored(tmp_path / "whole")
    for to_hours in (0.3, -1.0, float("nan"), float("inf")):
        with pytest.raises(UsageError, match="new total of stress hours"):
            extend_run(tmp_path / "whole", to_hours, QUIET)
    assert stored(tmp_path / "whole") == before and read_status(tmp_path / "whole").outcome == "complete"

    when(in_phase("stress"), cut_power)
    with pytest.raises(PowerCut):
        run_briefly(tmp_path / "cut", "no_oven")
    with pytest.raises(UsageError, match="has not ended"):
        extend_run(tmp_path / "cut", 1.0, QUIET)
    halt_orphan(tmp_path / "cut", "", abort=True, front=QUIET)
    with pytest.raises(UsageError, match="is aborted"):
        extend_run(tmp_path / "cut", 1.0, QUIET)


def test_the_preset_is_the_plan_that_the_benchmark_measures():
    settings = make_config("steps").settings
    assert [(step.temperature_c, step.voltage_v) for step in settings.profile.step] == [
        each[:2] for each in PLAN
    ]
    planned_hours = np.cumsum([hours for *_, intervals in PLAN for hours in intervals])
    assert [hours for hours, _ in timetable(settings)] == planned_hours.tolist()


def test_the_plan_says_what_the_steps_cannot_determine():
    one_voltage = [
        {"temperature_c": hot_c, "voltage_v": 600.0, "stress_hours": 108.0} for hot_c in (110.0, 140.0)
    ]
    found = plan_precision.precision(make_config("steps", profile={"step": one_voltage}).settings)
    assert found.ea_margin_ev > 0 and "cannot determine β" in plan_precision.in_words(found)
    assert "cannot" not in plan_precision.in_words(plan_precision.precision(make_config("steps").settings))


def test_an_oven_that_is_still_cooling_from_the_step_before_is_not_too_hot(tmp_path):
    steps = [{"temperature_c": hot_c, "stress_hours": 0.1} for hot_c in (85.0, 30.0)]
    result = run_briefly(tmp_path, "soak", profile={"stress_hours": None, "step": steps})
    result.assert_quiet()


def test_an_extension_that_the_config_does_not_allow_is_refused_before_anything_is_stored(tmp_path):
    run_briefly(tmp_path, "no_oven", readouts={"cooled_every_stress_hours": 0.15})
    with pytest.raises(UsageError, match="leaves no time for stress"):
        extend_run(tmp_path, 1000.0, QUIET)
    assert read_status(tmp_path).outcome == "complete"


def test_a_cron_line_that_passed_between_the_end_and_the_extension_gives_no_read_out(tmp_path, monkeypatch):
    monkeypatch.setattr("rig.runs.starting.time", SimpleNamespace(time=lambda: 1_800_000_000.0))  # On a 15th
    readouts = {"cooled_cron": "0 6 1 * *", "cooled_at_stress_hours": [0.0]}
    result = run_briefly(tmp_path, "simple", profile={"stress_hours": 0.05}, readouts=readouts)
    monkeypatch.setattr("rig.runs.resuming._REHEARSED_OUTAGE_S", 20 * 86400.0)
    extend_run(tmp_path, 0.1, QUIET)
    assert result.file.readouts.stress_hours == pytest.approx([0, 0.05, 0.1], abs=0.012)


def at_voltages(*voltages_v):
    """Sections for steps whose read-outs take I_CEO at 500 V."""
    steps = [{"temperature_c": 135.0, "voltage_v": each_v, "stress_hours": 0.1} for each_v in voltages_v]
    readouts = {"cooled_at_stress_hours": [], "i_ceo": "cooled", "settle_s": 60.0, "reference_c": 45.0}
    return {"profile": {"stress_hours": None, "step": steps}, "readouts": readouts, "devices": {"count": 3}}


def test_a_short_that_a_low_step_bears_is_not_left_on_the_higher_voltage_of_i_ceo(tmp_path, when):
    when(past(0.15), lambda session: [injecting(kind, 2)(session) for kind in ("stuck_relay", "short")])
    when(in_phase("hold"), posting("abort"))
    run = run_briefly(tmp_path, "steps", wiring={"limiter_max_w": 3.0}, **at_voltages(600.0, 150.0))
    assert run.holds == [("stuck_relay", True)] and "At 500 V a short" in run.events("hold")[0].message


def test_the_bleeders_current_at_the_higher_voltage_of_i_ceo_is_no_excess(tmp_path):
    sections = {"wiring": {"bleeder_ohm": 47e3}, "protection": {"fuse_wait_s": 30.0}}
    run = run_briefly(tmp_path, "steps", **sections, **at_voltages(150.0, 600.0))
    assert (run.state.outcome, run.holds) == ("complete", [])


def test_a_current_that_was_lost_is_still_lost_in_the_next_step(tmp_path, when):
    when(past(0.05), injecting("unfed", 2))
    run = run_briefly(tmp_path, "steps", world={"leakage_ua": [0.6, 0.9]}, **at_voltages(600.0, 600.0))
    assert run.file.devices.proof == ["proven", "no_current", "proven"]

"""The kept result of the plug check, and what a run and its report make of it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from analysis import write_report
from analysis.sources.run_file import read_run
from benchmarks.benches import make_config
from rig.cli.check_view import conclusion
from rig.errors import RunError
from rig.records import RunState
from rig.runs import preflight, wiring_record
from rig.runs.commissioning import check_bench
from rig.runs.controller import Front
from rig.runs.opening import opened
from rig.runs.plugs.procedure import check_plugs
from rig.runs.rehearsal import Script
from rig.runs.starting import start_run
from rig.store.journal_reader import read_journal
from tests.rig.short_runs import short_config

SAMPLES = Path(__file__).parents[1] / "samples"
SAMPLE = SAMPLES / "wiring-check-v1.json"
"""Of the bench of `short_config`, with position 6 declared empty."""


def config_in(folder, **sections):
    return replace(short_config(**{"devices": {"empty": [6]}} | sections), path=folder / "bench.toml")


def last_check(config):
    with opened(config, Script(), list("123456"), RunState(0.0)) as bench:
        preflight.identify(bench.station)
        return wiring_record.last_check(config, bench.station)


def keep_sample(folder, **changes):
    text = json.dumps(json.loads(SAMPLE.read_text("utf-8")) | changes)
    (folder / "bench.simulated-wiring-check.json").write_text(text, "utf-8")


def test_version_1_sample_is_read(tmp_path):
    keep_sample(tmp_path)
    found = last_check(config_in(tmp_path))
    assert (found.status, found.checked_utc, found.return_ohm) == ("passed", "2026-12-01T09:30:00Z", 0.005)


@pytest.mark.parametrize(
    ("changes", "sections", "status", "words"),
    [
        ({"passed": False}, {}, "failed", "FAILED"),
        ({"format_version": 2}, {}, "unreadable", "newer release"),
        ({"return_ohm": -1}, {}, "unreadable", "damaged"),
        ({"simulated": False}, {}, "never", "never been checked"),
        ({}, {"wiring": {"limiter_ohm": 27e3}}, "other_circuit", "wiring.limiter_ohm"),
        ({}, {"devices": {}}, "other_circuit", "the use of position 6"),
        ({}, {"instruments": {"supply": {"driver": "gen600"}}}, "other_circuit", "instruments.supply"),
    ],
)
def test_check_that_does_not_count_gives_no_return(tmp_path, changes, sections, status, words):
    keep_sample(tmp_path, **changes)
    found = last_check(config_in(tmp_path, **sections))
    assert (found.status, found.return_ohm) == (status, None) and words in found.text


def test_simulated_check_never_counts_for_a_real_bench(tmp_path, monkeypatch):
    keep_sample(tmp_path)
    shutil.copy(SAMPLE, tmp_path / "bench.wiring-check.json")
    monkeypatch.setattr("rig.safety.station.Station.is_simulated", False)
    assert last_check(config_in(tmp_path)).status == "never"


@pytest.mark.parametrize(
    ("instruments", "status", "is_advised"), [({}, "never", True), ({"ammeter": None}, "no_meter", False)]
)
def test_plug_check_is_advised_only_on_a_bench_that_can_take_it(tmp_path, instruments, status, is_advised):
    config = replace(make_config("manual", instruments=instruments), path=tmp_path / "bench.toml")
    report = check_bench(config, Script())
    assert report.ok and report.wiring_check.status == status
    assert ("--plugs" in report.wiring_check.text) == is_advised
    assert ("--plugs" in conclusion(report, config.path)) == is_advised


def test_run_is_told_before_arming_that_there_was_no_check(tmp_path):
    briefings = []
    with pytest.raises(RunError, match="Nothing was armed"):
        start_run(config_in(tmp_path), tmp_path / "run", Script(), Front(approves=briefings.append))
    assert "never been checked" in briefings[0].unproven[-1]


def test_run_records_the_check_and_its_report_prints_it(tmp_path):
    config, briefings = config_in(tmp_path, wiring={"termination": 100.0}), []
    _, record = check_plugs(config, Script())
    wiring_record.keep(config.path, record)
    front = Front(approves=lambda briefing: briefings.append(briefing) or True, wants_report=False)
    start_run(config, tmp_path / "run", Script(), front, baseline_only=True)
    with read_journal(tmp_path / "run") as journal:
        assert journal.header().return_ohm == pytest.approx(0.005, abs=0.002)
    run = read_run(tmp_path / "run" / "run.h5")
    assert (run.provenance.wiring_check["status"], run.conditions.termination) == ("passed", "100 ohm")
    write_report(tmp_path / "run" / "run.h5", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert briefings[0].notes[-1] in page and "100 Ω to the emitter or source" in page


def test_older_run_file_says_that_neither_is_known(tmp_path):
    write_report(SAMPLES / "v2" / "run.h5", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<dd>not stated</dd>" in page and "<dd>not recorded</dd>" in page

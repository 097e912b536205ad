"""Flags and corrections in the report and the export."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from analysis import analyze, load
from analysis.report import run_sections
from analysis.report.charts import Chart
from analysis.report.export import export
from analysis.report.history import read_history
from analysis.sources import run_file
from tests.analysis.report.test_report import events, report
from tests.analysis.runs import make_run, rewrite, telemetry_of, with_flags

MARKUP = "<i>x</i>"


@pytest.fixture
def known(tmp_path):
    known = make_run(tmp_path / "run.h5", count=6)
    run = replace(known.run, devices=replace(known.run.devices, id=["1", MARKUP, "3", "4", "5", "6"]))
    flags = (2, "creep", 30), (2, "intermittent", 70), (3, "intermittent", 80), (5, "outlier", 0)
    return rewrite(known, **vars(with_flags(run, *flags)))


def test_the_report_names_the_flags_on_page_1_and_lists_each_once(known, tmp_path):
    page = report([known.path], tmp_path)
    assert f"3 devices flagged: leakage creeping (device {MARKUP}); " in page.sections["Read with care"]
    listed = page.sections["Flags"].replace("\u2011", "-")
    assert f"{MARKUP} Leakage creeping 2026-01-02 06:00 30 Device {MARKUP} showed creep." in listed
    assert listed.count("showed") == page.source.count("showed") == 4
    assert MARKUP not in page.source


def leakage_figures(known):
    for block in run_sections.trips(known.run, read_history(known.path, known.run)):
        if isinstance(block, Chart):
            figure = Figure()
            block.draw(figure)
            yield figure


def test_the_leakage_chart_marks_each_flag_by_shape_and_names_the_device(known):
    axes = next(leakage_figures(known)).axes[0]
    diamonds = [line.get_xydata() for line in axes.lines if line.get_marker() == "D"]
    # The six devices leak from 20 to 80 µA, in equal steps.
    assert np.concatenate(diamonds) == pytest.approx(np.array([(30, 32), (70, 32), (80, 44), (0, 68)]))
    assert {text.get_text() for text in axes.texts} == {MARKUP, "3", "5"}


def test_each_of_many_flagged_devices_has_a_small_plot_with_its_name(tmp_path):
    known = make_run(tmp_path / "run.h5", count=100)
    flags = [(position, "step", 50) for position in range(1, 101)]
    crowded, *small = leakage_figures(rewrite(known, **vars(with_flags(known.run, *flags))))
    names = [label.get_text() for figure in small for axes in figure.axes for label in axes.get_xticklabels()]
    assert names == known.run.devices.id
    assert len(crowded.axes[0].texts) < 10


def test_a_qualification_report_says_who_settled_what_and_what_is_left(known, tmp_path):
    (spec := tmp_path / "spec.toml").write_text(
        'format_version = 1\n[[parameter]]\nname = "u_ce_sat"\nmax = 9000\n'
        '[[settle]]\ndevice = 3\nreason = "Loose socket"\nby = "A. Name"\n'
    )
    page = report([known.path], tmp_path, spec=spec)
    verdict, listed = page.sections["Verdict"], page.sections["Flags"]
    assert f"not settled: device {MARKUP}. The device read above its leakage limit" in verdict
    assert "settled and kept in the sample: device 3." in verdict
    assert "showed intermittent. Kept in the sample: Loose socket (A. Name)" in listed
    assert f'[[settle]]\ndevice = "{MARKUP}"\n' in page.sections["To settle"] and listed.count("showed") == 4
    assert MARKUP not in page.source


def test_an_older_runs_creep_is_a_flag_and_a_correction_that_lowers_the_hours_is_shown(tmp_path):
    known = make_run(tmp_path / "run.h5", count=6)
    rows = (
        (60, "creep", "Device 4 creeps.", {}),
        (61, "fuse_blown", "A fuse has blown.", {}),
        (70, "correction", "20 h were withdrawn.", {"reading": "temperature"}),
    )
    run = replace(known.run, events=replace(events(*rows), device=["4", "", ""]))
    block = telemetry_of(run)
    lowered = block.stress_hours - 20 * (block.stress_hours > 70)
    run_file.write_run(known.path, run, [replace(block, stress_hours=lowered)])
    page = report([known.path], tmp_path)
    assert "Device 4 creeps." in page.sections["Flags"] and "A fuse has blown." in page.sections["Trips"]
    assert "withdrawn, in 1 correction" in page.sections["Read with care"]
    assert "20 h were withdrawn." in page.sections["Interruptions"]


def test_the_export_gives_each_devices_flags_and_they_form_no_groups(known, tmp_path):
    export(known.path, out := tmp_path / "out.csv")
    with out.open(encoding="utf-8") as file:
        flags = {row["device"]: row["flags"] for row in csv.DictReader(file) if row["flags"]}
    assert flags == {MARKUP: "creep,intermittent", "3": "intermittent", "5": "outlier"}
    result = analyze(load(out))
    assert not result.groups and not [text for text in result.warnings if "'flags' divides" in text]


def test_a_device_that_lost_its_current_is_not_called_unstressed(known, tmp_path):
    proof, hours = ["no_current"] * 2 + ["proven"] * 4, np.array([120.0, 0, *[216] * 4])
    rewrite(known, devices=replace(known.run.devices, proof=proof, stress_hours=hours))
    reasons = load(known.path).excluded
    assert reasons["1"].endswith("after 120 stress hours") and reasons[MARKUP].endswith("not stressed")
    export(known.path, out := tmp_path / "out.csv")
    assert load(out).excluded == reasons

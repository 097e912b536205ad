"""What a run knows of its own devices and measurements reaches the result, the report and the export."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from analysis import InputError, analyze, load
from analysis.prediction.samples import read_sample
from analysis.report.export import export
from analysis.report.history import read_history
from analysis.report.summary import verdict_text
from analysis.sources import run_file, run_format
from analysis.sources.run_format import Reading
from tests.analysis.report.test_report import events, report
from tests.analysis.runs import factors, make_run, rewrite, telemetry_of

K = float(np.prod(factors(135, 600)))
GAIN = np.array([1, 1.01, 1.02, 1.03, 1.04])
CONTROL, EMPTY, UNFED, UNPROVEN = 0, 1, 2, 3


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    """Twelve positions, read through a chain whose gain creeps by 4 %, on a board that is 4 K too cool."""
    known = make_run(tmp_path_factory.mktemp("evidence") / "run.h5", count=12, noise_mv=0)
    run = known.run
    true, status = run.readouts.u_ce_sat.copy(), run.readouts.status.copy()
    true[:, [CONTROL, UNFED]] = true[0, [CONTROL, UNFED]]
    true[:, EMPTY], status[:, EMPTY], true[2, 5], status[2, 5] = (
        np.nan,
        Reading.EMPTY,
        np.nan,
        Reading.WRONG_CURRENT,
    )
    raw = true * GAIN[:, None]
    about = {
        "part": "KT872A",
        "laboratory": "Lab 4",
        "report_number": "R-17",
        "unproven": ["No door switch is fitted."],
    }
    known = rewrite(
        known,
        devices=replace(
            run.devices,
            role=["control", "empty", *["stressed"] * 10],
            proof=["", "", "no_current", "unproven", *["proven"] * 8],
            lot=["A"] * 7 + ["B"] * 5,
        ),
        readouts=replace(
            run.readouts, u_ce_sat=raw, status=status, u_ce_sat_corrected=true, reference_gain=GAIN
        ),
        closings=run_format.Closings([1, 1, 1], [7, 7, 8], *np.ones((3, 3)), [0, 0, 0], [False, True, True]),
        events=events((20, "creep", "Device 9 creeps.", {}), (45, "window", "Read 30 h late.", {})),
        provenance=replace(run.provenance, calibration={"oven": {"calibration_due": "2026-01-05"}}, **about),
    )
    block = telemetry_of(known.run)
    run_file.write_run(
        known.path, known.run, [replace(block, board_temperature=block.temperature[:, None] - 4)]
    )
    return known


@pytest.fixture(scope="module")
def page(known):
    return report([known.path], known.path.parent)


def test_corrected_readings_are_used_and_said(known):
    result = analyze(load(known.path))
    assert list(result.paths["a"]) == approx(known.a[UNPROVEN:])
    for warnings in (result.warnings, read_sample(known.path).warnings):
        assert any("corrected by the reference" in text for text in warnings)
        assert any("missing (wrong current), of device 6" in text for text in warnings)


def test_controls_and_unfed_devices_are_listed_and_empty_sockets_are_nothing(known):
    result = analyze(load(known.path))
    assert list(result.lives["device"]) == [str(n) for n in range(4, 13)]
    assert [(row["device"], row["reason"][:13]) for row in result.to_json()["excluded"]] == [
        ("1", "an unstressed"),
        ("3", "no current wa"),
    ]
    assert list(result.groups) == ["lot = A", "lot = B"] and result.life is not None


def test_the_export_keeps_the_raw_value_and_reads_back_as_the_run(known, tmp_path):
    export(known.path, out := tmp_path / "out.csv")
    rows = pd.read_csv(out).query("device == 12")
    assert list(rows["u_ce_sat_raw_mv"] / rows["value"]) == approx(GAIN)
    run, table = load(known.path), load(out)
    assert (table.devices, table.excluded) == (run.devices, run.excluded)


def test_the_first_page_says_what_was_tested_and_what_is_in_doubt(page):
    assert all(
        text in page.sections["What was tested"] for text in ("KT872A", "Lab 4", "R-17", "A, B", "9 devices")
    )
    assert re.search(r'<dt>Customer</dt><dd><span[^>]*class="blank"', page.source)
    for text in (
        "reached device 4",
        "No door switch",
        "outside 135 ± 2 °C for 100 %",
        "1 read-out came too long",
        "overdue during the test: oven",
    ):
        assert text in page.sections["Read with care"]


def test_the_checks_on_the_measurement_are_shown(page):
    checks = page.sections["Checks on the test"]
    assert "8 of the 10" in checks and "1 set aside" in checks and "Empty sockets: 2" in checks
    assert re.search(
        r"216 4.00 0 0 \d{3}", checks
    )  # The reference moved by 4 %, and the corrected control by 0.
    assert "Board" in page.figures["profile"] and "Device 9 creeps." in page.sections["Interruptions"]


def test_nothing_ahead_of_the_signatures_is_a_diagnostic_and_no_flag_is_named(page):
    titles = list(page.sections)
    ahead = " ".join(page.sections[title] for title in titles[1 : titles.index("Signatures")])
    assert not re.search(r"kurtosis|AICc|likelihood|e−\d", ahead)
    assert not re.search(r"--[a-z]", " ".join(page.sections[title] for title in titles[1:]))
    assert "assumed Ea and β" in page.sections["Verdict"] and "0.61 to 1.65" in page.sections["Verdict"]


@pytest.mark.parametrize(
    ("cause", "watched", "since"),
    [("open", True, 80), ("open", False, 45), ("short", False, 45), ("short", True, None)],
)
def test_a_device_found_dead_failed_since_it_was_last_known_sound(tmp_path, cause, watched, since):
    known = make_run(tmp_path / "run.h5", count=6, trips={1: 103.9})
    devices, block = known.run.devices, telemetry_of(known.run)
    devices.trip_cause[0], devices.trip_stress_hours[0] = cause, 104
    devices.equivalent_hours[0] = K * (80 if cause == "open" else 104)
    run_file.write_run(known.path, known.run, [replace(block, leakage=block.leakage * (watched or np.nan))])
    life = analyze(load(known.path), limit=5000).lives.iloc[0]
    assert (life["status"], life["hours"]) == ("sudden", approx(104 * K))
    assert life["from_hours"] == approx(K * (since or np.nan), nan_ok=True)


def test_a_position_counts_as_scanned_however_late_its_first_reading(tmp_path):
    known = make_run(tmp_path / "run.h5", count=3)
    block = telemetry_of(known.run)
    early = replace(block, leakage=block.leakage * [1, np.nan, np.nan])
    late = replace(block, leakage=block.leakage * [np.nan, 1, np.nan])
    run_file.write_run(known.path, known.run, [early] * (3000 // len(block.time) + 1) + [late])
    assert run_file.ever_scanned(known.path).tolist() == [True, True, False]


def test_a_trip_is_drawn_at_the_leakage_that_tripped_it(tmp_path):
    known = make_run(tmp_path / "run.h5", count=3, trips={1: 50, 2: 100})
    block = telemetry_of(known.run)
    for device, amperes in enumerate((0.0, 3e-3)):
        block.leakage[np.isnan(block.leakage[:, device]).argmax(), device] = amperes
    run_file.write_run(known.path, known.run, [block])
    assert read_history(known.path, known.run).trip_leakage == approx([0, 3e-3, np.nan], nan_ok=True)


@pytest.fixture
def measured_by_a_tester(tmp_path):
    known = make_run(tmp_path / "run.h5", count=4, cooled_hours=(0, 54, 216))
    readouts, drift = known.run.readouts, np.outer([0, 0.5, 1], [0.1, 0.2, 0.4, 0.8])
    nothing = replace(
        readouts, kind=["manual"] * 3, u_ce_sat=drift * np.nan, status=np.full((3, 4), Reading.NOT_MEASURED)
    )
    parameters = run_format.Parameters(["Vth", "Voltage"], ["V", "mV"], np.array([3 + drift, 700 - drift]))
    return rewrite(known, readouts=nothing, parameters=parameters)


def test_a_testers_parameters_are_analysed_and_exported_by_name(measured_by_a_tester, tmp_path):
    path = measured_by_a_tester.path
    result = analyze(load(path, parameter="vth"), limit=3.3)
    assert (result.unit, result.measurements.quantity, result.failures["observed"]) == ("V", "Vth", 2)
    export(path, out := tmp_path / "out.csv", parameter="Voltage")
    table = load(out)
    assert (table.unit, table.readings["value"].min(), list(table.readings)) == (
        "mV",
        699.2,
        ["device", "hours", "value"],
    )
    with pytest.raises(InputError, match=r"no parameter 'Idss'.*Vth, Voltage"):
        load(path, parameter="Idss")


def test_a_run_with_no_saturation_voltage_gets_its_report(measured_by_a_tester, tmp_path):
    page = report([measured_by_a_tester.path], tmp_path)
    assert "Vth, V" in page.sections["What was tested"] and "no limit is given" in page.sections["Verdict"]


def test_a_runs_own_specification_gives_the_one_verdict(measured_by_a_tester, tmp_path):
    text = 'format_version = 1\naccept_failures = 0\n[[parameter]]\nname = "Vth"\ndelta_pct = 20\n'
    known = rewrite(
        measured_by_a_tester, provenance=replace(measured_by_a_tester.run.provenance, specification=text)
    )
    page, headline = report([known.path], tmp_path), verdict_text(known.path).splitlines()[0]
    assert "fail" in headline.lower() and headline.removeprefix("SIMULATED: ") in page.sections["Verdict"]
    assert "No verdict" not in page.sections["Verdict"]

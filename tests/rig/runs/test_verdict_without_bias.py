"""Where a bench should verify each device's bias and does not, a lot passes only once that is settled."""

from dataclasses import replace

import numpy as np
import pytest

from analysis.qualification.judge import qualify
from analysis.qualification.specification import parse_specification
from analysis.sources.from_run import from_run
from rig.runs.rehearsal import Rehearsal
from tests.rig.short_runs import fault, in_phase, injecting, past, rehearse, run_briefly

BRIEF = {"stress_hours": 0.6}
LOOSE_LIMITS = """format_version = 1
[test]
stress_hours = 0.6
[[parameter]]
name = "u_ce_sat"
unit = "V"
max = 5.0
"""


def judged(run, more=""):
    return qualify([run.folder / "run.h5"], parse_specification(LOOSE_LIMITS + more))


def waiting_devices(result):
    return [each.device for each in result.missing]


def test_a_lot_with_its_bias_passes(tmp_path):
    assert judged(rehearse(tmp_path, profile=BRIEF)).verdict == "pass"


def signed(result):
    return result.to_settle.replace('reason = ""', 'reason = "Checked"').replace('by = ""', 'by = "QA"')


def test_a_lot_that_lies_wholly_below_the_floor_passes_only_once_that_is_settled(tmp_path):
    run = rehearse(tmp_path, world={"leakage_ua": [0.05, 0.1]}, profile=BRIEF)
    result = judged(run)
    assert (result.verdict, [each.kind for each in result.doubts]) == ("incomplete", ["unproven"])
    result = judged(run, signed(result))
    assert result.verdict == "pass" and "unproven" in [each.kind for each in result.departures]


@pytest.mark.parametrize(
    "bench",
    [
        {"protection": {"expect_leakage": False}, "world": {"leakage_ua": [0.05, 0.1]}},
        {"instruments": {"switch": None, "pulser": None, "meter": None}},
    ],
    ids=["no leakage expected", "no scanner"],
)
def test_a_bias_that_was_not_expected_to_show_is_only_a_deviation(tmp_path, bench):
    result = judged(rehearse(tmp_path, profile=BRIEF, **bench))
    assert result.verdict == "pass" and "unproven" in [each.kind for each in result.departures]


@pytest.mark.parametrize(
    ("world", "at_stress_hours"),
    [({"leakage_ua": [0.5, 1.0], "insulation_ohm": 5e9}, 0.3), ({"leakage_ua": [2.0, 4.0]}, 0.07)],
    ids=["on a leaky board", "in the first minutes"],
)
def test_a_device_that_loses_its_bias_keeps_the_lot_incomplete(tmp_path, when, world, at_stress_hours):
    when(past(at_stress_hours), injecting("unfed", 3))
    run = rehearse(tmp_path, world=world, profile=BRIEF)
    run.assert_sound()
    assert run.file.devices.stress_hours[2] <= run.true("stress_hours")[2]
    assert waiting_devices(judged(run)) == ["3"]


def test_two_devices_show_that_the_other_eight_have_no_bias(tmp_path):
    unfed = [fault("unfed", 0.0, device=position) for position in range(1, 9)]
    run = rehearse(tmp_path, *unfed, devices={"count": 10}, profile=BRIEF)
    assert run.file.devices.flags == ["no_current"] * 8 + [""] * 2
    assert judged(run).verdict == "incomplete"


def test_a_dead_board_that_the_operator_resumes_does_not_pass(tmp_path):
    unfed = [fault("unfed", device=position) for position in range(1, 7)]
    run = rehearse(tmp_path, *unfed, protection={"expect_leakage": False}, profile=BRIEF)
    assert run.state.outcome == "complete" and waiting_devices(judged(run)) == list("123456")


@pytest.mark.parametrize("phase", ["cooling", "settling"])
def test_a_board_that_dies_before_the_last_read_out_gives_no_i_ceo(tmp_path, when, phase):
    when(in_phase(phase, 1), lambda session: [injecting("unfed", at)(session) for at in range(1, 7)])
    run = rehearse(tmp_path, profile=BRIEF, readouts={"i_ceo": "cooled"})
    assert np.isfinite(run.file.readouts.i_ceo[0]).all() and np.isnan(run.file.readouts.i_ceo[-1]).all()
    assert judged(run, '[[parameter]]\nname = "i_ceo"\nunit = "uA"\nmax = 100.0\n').verdict == "incomplete"


def test_a_lot_near_the_floor_passes_once_its_unproven_devices_are_settled(tmp_path):
    run = rehearse(tmp_path, world={"leakage_ua": [0.1, 0.3]}, devices={"count": 10}, profile=BRIEF)
    result = judged(run)
    unproven = [
        name
        for name, hours in zip(run.file.devices.id, run.file.devices.stress_hours, strict=True)
        if hours < 0.59
    ]
    assert 0 < len(unproven) < 10 and waiting_devices(result) == unproven
    assert judged(run, signed(result)).verdict == "pass"


@pytest.mark.parametrize(
    ("world", "at_stress_hours"),
    [({"return_ohm": 0.05}, 0.0), ({"leakage_ua": [0.9, 1.1], "insulation_ohm": 1e10}, 0.025)],
    ids=["never fed", "lost in the surge"],
)
def test_a_lot_without_bias_does_not_pass_beside_one_that_has_it(tmp_path, when, world, at_stress_hours):
    when(past(at_stress_hours), lambda session: [injecting("unfed", at)(session) for at in (4, 5, 6)])
    run = rehearse(tmp_path, world=world, devices={"lots": ["A", "B"]}, profile=BRIEF)
    assert waiting_devices(judged(run)) == list("456")


def test_the_seconds_that_a_hold_leaves_unverified_do_not_keep_a_lot_from_passing(tmp_path, when):
    when(past(0.004), injecting("voltage_drift", duration_s=20))
    run = rehearse(tmp_path, profile=BRIEF, watch={"poll_s": 1.0, "scan_s": 10.0})
    assert 0.99 * 0.6 < run.file.devices.stress_hours.max() < 0.999 * 0.6
    assert judged(run).verdict == "pass"


def test_a_device_whose_lead_came_off_in_the_cold_can_be_discounted(tmp_path, when):
    when(in_phase("settling", 1), injecting("unfed", 2))
    run = rehearse(tmp_path, profile=BRIEF, readouts={"i_ceo": "cooled"})
    i_ceo = '[[parameter]]\nname = "i_ceo"\nunit = "uA"\nmax = 100.0\n'
    assert waiting_devices(judged(run, i_ceo)) == ["2"]
    assert (
        judged(run, i_ceo + '[[discount]]\ndevice = "2"\nreason = "Loose lead"\nby = "QA"\n').verdict
        == "pass"
    )


def test_another_devices_discounted_failure_does_not_settle_an_unnamed_one(tmp_path, when):
    when(past(0.1), injecting("short", 2, duration_s=900))
    instruments = {"switch": None, "pulser": None, "meter": None}
    run = rehearse(tmp_path, fault("open", device=5), instruments=instruments, profile=BRIEF)
    discount = '[[discount]]\ndevice = "5"\nreason = "Broken lead"\nby = "QA"\n'
    assert run.state.tripped == {5} and judged(run, discount).verdict == "incomplete"


def test_a_short_that_held_a_bench_with_no_scanner_keeps_the_lot_incomplete(tmp_path, when):
    when(past(0.1), injecting("short", 2, duration_s=400))
    instruments = {"switch": None, "pulser": None, "meter": None}
    run = rehearse(tmp_path, instruments=instruments, wiring={"limiter_max_w": 10.0}, profile=BRIEF)
    assert run.holds == [("over_current", True)] and waiting_devices(judged(run)) == list("123456")


@pytest.mark.parametrize("wiring", [{"limiter_max_w": 10.0}, {"fuse_ma": 25.0}], ids=["held", "fuse blown"])
def test_an_unnamed_short_counts_on_a_board_with_an_empty_socket_too(tmp_path, when, wiring):
    when(past(0.1), injecting("short", 2, duration_s=400))
    instruments = {"switch": None, "pulser": None, "meter": None}
    run = rehearse(tmp_path, instruments=instruments, wiring=wiring, devices={"empty": [6]}, profile=BRIEF)
    assert waiting_devices(judged(run)) == list("12345")


def test_an_unnamed_short_counts_though_a_hold_ends_the_bias_first(tmp_path, when):
    when(past(0.3), injecting("short", 2, duration_s=80))
    when(past(0.3), injecting("voltage_drift", after_s=60, duration_s=30))
    run = rehearse(tmp_path, instruments={"switch": None, "pulser": None, "meter": None}, profile=BRIEF)
    assert run.holds == [("voltage", False)] and waiting_devices(judged(run)) == list("123456")


def test_with_a_scanner_a_leak_on_the_bus_is_no_unnamed_failure(tmp_path):
    leak = fault("shunt", ohm=1000.0, duration_s=30)
    run = rehearse(tmp_path, leak, world={"leakage_ua": [0.05, 0.1]}, profile=BRIEF)
    assert run.holds == [("current_limit", False)] and waiting_devices(judged(run)) == []


def test_an_open_lead_gives_no_i_ceo_beside_a_lot_with_smaller_sense_resistors(tmp_path, when):
    when(in_phase("settling", 1), injecting("unfed", 5))
    run = rehearse(
        tmp_path,
        *(fault("leakage_factor", 0.0, device=at, factor=0.1) for at in (4, 5, 6)),
        profile=BRIEF,
        world={"leakage_ua": [180.0, 220.0]},
        devices={"lots": ["A", "B"]},
        readouts={"i_ceo": "cooled"},
        wiring={"sense_ohm": [100.0] * 3 + [10e3] * 3},
    )
    assert np.flatnonzero(np.isnan(run.file.readouts.i_ceo[-1])).tolist() == [4]


def test_a_failure_that_only_the_total_current_showed_keeps_the_lot_incomplete(tmp_path, when):
    instruments = {"switch": None, "pulser": None, "meter": None}
    when(past(0.1), injecting("short", 2, duration_s=900))  # It recovers before the read-out.
    run = rehearse(tmp_path, instruments=instruments, profile=BRIEF)
    assert (run.state.unnamed_failures, run.state.tripped) == (1, set())
    assert waiting_devices(judged(run)) == list("123456")


def test_an_unverified_device_that_is_found_dead_counts_only_until_its_last_reading(
    tmp_path, when, monkeypatch
):
    def forgetful_tester(rehearsal):
        table = tester(rehearsal)
        tables.append(table)
        return replace(table, failed=[]) if len(tables) == 3 else table  # Its cell is only left empty.

    tester, tables = Rehearsal._tester_table, []
    monkeypatch.setattr(Rehearsal, "_tester_table", forgetful_tester)
    when(past(0.3), injecting("open", 2))
    readouts = {"cooled_at_stress_hours": [0.0, 0.2, 0.4, 0.6]}
    run = run_briefly(tmp_path, "manual", profile=BRIEF, devices={"count": 3}, readouts=readouts)
    result = judged(run, "[fit]\nea_ev = 0.7\nuse_temperature_c = 55\n")
    assert result.fit.device_hours == pytest.approx(0.6 + 0.2 + 0.6, abs=0.03)
    (last_good,) = from_run(run.file, tmp_path / "run.h5", None, "cooled").failures["from_hours"]
    assert last_good == run.file.readouts.equivalent_hours[1, 1]


def test_a_lead_that_comes_off_in_the_cooling_gives_no_i_ceo(tmp_path, when):
    when(
        lambda session: session.state.phase == "cooling" and session.state.temperature_c < 125,
        injecting("unfed", 1),
    )
    sections = {"devices": {"count": 4}, "readouts": {"reference_c": 30.0, "i_ceo": "cooled"}}
    run = run_briefly(tmp_path, "kt872a", world={"leakage_ua": [4.0, 8.0]}, **sections)
    assert np.isnan(run.file.readouts.i_ceo[-1]).tolist() == [True, False, False, False]


def test_the_operator_is_called_when_the_last_device_that_had_a_current_is_tripped(tmp_path, when):
    when(past(0.05), lambda session: [injecting("unfed", at, duration_s=300)(session) for at in (1, 2, 3)])
    when(past(0.15), lambda session: [injecting("unfed", at)(session) for at in (1, 2)])
    when(past(0.2), injecting("short", 3))
    run = run_briefly(tmp_path, "kt872a", devices={"count": 3}, protection={"expect_leakage": False})
    assert run.holds == [("no_bias", True)] * 2  # The first, of a lead that was repaired, settles nothing.

"""Which flags keep a lot from passing, and how they are settled."""

from dataclasses import replace
from typing import get_args

import pytest

from analysis.errors import InputError
from analysis.qualification import telling
from analysis.sources.flags import FLAG_KINDS
from rig.records import FlagKind
from tests.analysis.qualification.test_runs import Bench
from tests.analysis.runs import with_flags

SIGNED = {"reason": "Loose socket", "by": "A. Name"}
HOURS = "[test]\nstress_hours = 216\n"


def entry(table, device=2):
    return f'[[{table}]]\ndevice = {device}\nreason = "Loose socket"\nby = "A. Name"\n'


def flagged(tmp_path, kind, **options):
    """Device 2 of four is flagged at 50 h."""
    bench = Bench(tmp_path / "run.h5", **options)
    bench.run.devices.stress_hours[:] = 216
    bench.run = with_flags(bench.run, (2, kind, 50))
    return bench


def test_every_kind_that_the_controller_raises_has_a_meaning():
    assert set(FLAG_KINDS) == set(get_args(FlagKind))


@pytest.mark.parametrize("kind", ["outlier", "step", "creep"])
def test_a_harmless_flag_is_listed_and_the_lot_passes(tmp_path, kind):
    result = flagged(tmp_path, kind).judge().to_json()
    assert (result["verdict"], result["to_settle"]) == ("pass", "")
    (flag,) = result["flags"]
    assert (flag["device"], flag["kind"], flag["hours"], flag["state"]) == ("2", kind, 50, "noted")
    assert flag["message"] == f"Device 2 showed {kind}."


@pytest.mark.parametrize("kind", ["intermittent", "no_current", "of_a_newer_version"])
def test_a_serious_flag_keeps_the_lot_incomplete_even_if_a_failure_is_allowed(tmp_path, kind):
    result = flagged(tmp_path, kind).judge(top="accept_failures = 1")
    assert (result.verdict, result.pooled.failed, result.flags[0].state) == ("incomplete", 0, "unsettled")
    assert [each.device for each in result.missing] == ["2"]
    assert "Flagged and not settled: device 2." in " ".join(telling.sentences(result))


def test_a_flag_without_its_event_still_counts(tmp_path):
    bench = Bench(tmp_path / "run.h5")
    bench.change("devices", flags=["", "step,intermittent", "", ""])
    result = bench.judge()
    assert result.verdict == "incomplete"
    assert [(each.kind, each.hours) for each in result.flags] == [("step", None), ("intermittent", None)]


@pytest.mark.parametrize("kind", ["intermittent", "no_current"])
def test_a_settled_device_stays_in_the_sample(tmp_path, kind):
    result = flagged(tmp_path, kind).judge(top=entry("settle"))
    assert (result.verdict, result.pooled.discounted, result.fit.device_hours) == ("pass", 0, 4 * 216)
    assert (result.flags[0].state, result.flags[0].decision, result.to_settle) == ("settled", SIGNED, "")


def test_a_discounted_device_leaves_the_sample_whatever_it_lacks(tmp_path):
    bench = flagged(tmp_path, "no_current")
    bench.run.devices.stress_hours[1] = 50
    result = bench.judge(top=entry("discount") + HOURS + "devices_per_lot = 4")
    assert (result.verdict, result.pooled.discounted, result.fit.device_hours) == ("pass", 1, 3 * 216)
    assert (result.flags[0].state, result.flags[0].decision) == ("discounted", SIGNED)
    assert "3 devices of the 4 asked" in result.departures[0].message


def test_an_older_runs_device_without_current_can_be_discounted_too(tmp_path):
    bench = Bench(tmp_path / "run.h5")
    bench.change("devices", proof=["proven", "no_current", "proven", "proven"])
    assert bench.judge(top=entry("settle")).missing[0].reason == "no stress reached it"
    assert bench.judge(top=entry("discount")).verdict == "pass"


@pytest.mark.parametrize("table", ["discount", "settle"])
def test_an_entry_for_a_harmless_flag_only_gets_a_warning(tmp_path, table):
    result = flagged(tmp_path, "outlier").judge(top=entry(table))
    assert (result.pooled.discounted, result.flags[0].state) == (0, "noted")
    assert "no flag that must be settled" in result.warnings[0]


def test_settling_does_not_excuse_a_failure(tmp_path):
    result = flagged(tmp_path, "intermittent", trips={2: 130.0}).judge(top=entry("settle"))
    assert (result.verdict, result.flags[0].state, result.to_settle) == ("fail", "failed", "")
    assert "does not excuse a failure" in result.warnings[0]


def test_a_flagged_device_that_failed_anyway_needs_no_settling(tmp_path):
    assert (
        flagged(tmp_path, "intermittent", trips={2: 130.0}).judge(top="accept_failures = 1").verdict == "pass"
    )


def test_settling_does_not_undo_a_discount(tmp_path):
    result = flagged(tmp_path, "intermittent").judge(top=entry("discount") + entry("settle"))
    assert result.pooled.discounted == 1 and "Keep one entry" in result.warnings[0]


def test_settling_does_not_excuse_a_missing_reading(tmp_path):
    bench = flagged(tmp_path, "intermittent")
    bench.run.readouts.u_ce_sat[2, 1] = float("nan")
    result = bench.judge(top=entry("settle"))
    assert (result.verdict, result.missing[0].reason) == ("incomplete", "no u_ce_sat at 216 h")


@pytest.mark.parametrize("asked", [HOURS, ""], ids=["the specification's hours", "the run's hours"])
@pytest.mark.parametrize("proof", ["proven", "unproven", "no_current"])
def test_settling_does_not_excuse_too_few_stress_hours(tmp_path, asked, proof):
    bench = flagged(tmp_path, "no_current")
    bench.run.devices.proof[1], bench.run.devices.stress_hours[1] = proof, 200
    result = bench.judge(top=entry("settle") + asked)
    assert result.verdict == "incomplete" and result.missing[0].reason.startswith("stressed for 200 h of the")
    assert result.to_settle.startswith("[[discount]]")


def test_a_device_that_lost_its_current_at_the_very_end_keeps_its_hours(tmp_path):
    bench = flagged(tmp_path, "no_current")
    bench.run.devices.proof[1], bench.run.devices.stress_hours[1] = "no_current", 215.9
    result = bench.judge(top=entry("settle") + HOURS)
    assert result.verdict == "pass" and "At most 215.9 h of stress is counted" in result.departures[0].message


def test_the_lines_to_add_settle_the_lot_once_they_are_filled_in(tmp_path):
    bench = flagged(tmp_path, "intermittent")
    devices = replace(bench.run.devices, id=["1", 'Ü "2" \\', "3", "4"], lot=["A", "B", "B", "B"])
    bench.run = with_flags(replace(bench.run, devices=devices), (2, "intermittent", 60))
    lines = bench.judge().to_settle
    assert 'lot = "B"' in lines
    with pytest.raises(InputError, match="reason is missing"):
        bench.judge(top=lines)
    assert bench.judge(top=lines.replace('= ""', '= "filled in"')).verdict == "pass"


def test_no_lines_are_offered_for_a_run_that_is_not_complete(tmp_path):
    result = flagged(tmp_path, "intermittent", outcome="running").judge()
    assert (result.flags[0].state, result.to_settle) == ("unsettled", "")


@pytest.mark.parametrize(("trips", "verdict"), [({}, "incomplete"), ({3: 130.0}, "fail")])
def test_a_lot_that_has_failed_is_not_told_that_settling_lets_it_pass(tmp_path, trips, verdict):
    result = flagged(tmp_path, "intermittent", trips=trips).judge()
    said = " ".join(telling.sentences(result))
    assert result.verdict == verdict and "Flagged and not settled: device 2." in said
    assert ("The section To settle" in said) == (verdict == "incomplete")


@pytest.mark.parametrize(("hours", "counted"), [(0, 3), (50, 4)])
def test_a_device_that_no_stress_reached_is_not_in_the_mean_shift(tmp_path, hours, counted):
    bench = flagged(tmp_path, "no_current")
    bench.run.devices.stress_hours[1] = hours
    assert bench.judge().parameters[0].shift.count == counted


def test_a_lot_that_no_stress_reached_has_no_mean_shift(tmp_path):
    bench = Bench(tmp_path / "run.h5")
    bench.change("devices", proof=["no_current"] * 4)
    result = bench.judge()
    assert (result.verdict, result.parameters[0].shift) == ("incomplete", None)


def test_settling_a_device_that_does_not_exist_is_refused(tmp_path):
    with pytest.raises(InputError, match="settles device '9', but there is none"):
        flagged(tmp_path, "intermittent").judge(top=entry("settle", 9))

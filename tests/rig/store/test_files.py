import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from analysis.sources.run_file import read_run, read_telemetry
from benchmarks.benches import wait_until
from rig import RunError, UsageError, read_status
from rig.host.locks import owning_folder, owning_instruments
from rig.runs.resuming import note_on_orphan, resume_run
from rig.store import publisher, run_file_builder
from tests.rig.short_runs import QUIET, Result, past, rehearse


def test_a_run_does_not_arm_without_room_on_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10_000_000))
    with pytest.raises(RunError, match=r"10 MB free.*Nothing was armed"):
        rehearse(tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_viewer_that_holds_the_run_file_disturbs_nothing(tmp_path, when):
    viewers = []
    when(past(0.5), lambda session: None)
    when(
        lambda session: (tmp_path / "run.h5").exists(),
        lambda session: viewers.append(h5py.File(tmp_path / "run.h5")),
    )
    rehearse(tmp_path).assert_sound()
    with viewers[0] as old, h5py.File(tmp_path / "run.h5") as new:
        assert (old.attrs["outcome"], new.attrs["outcome"]) == ("running", "complete")


def test_a_publish_that_is_refused_as_on_windows_is_tried_again(tmp_path, monkeypatch):
    rehearse(tmp_path)
    (tmp_path / "run.h5").unlink()
    refusals, replace = [PermissionError("held by a viewer")] * 2, Path.replace

    def held(draft, target):
        if refusals:
            raise refusals.pop()
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(publisher, "_RETRY_AFTER_S", 0.0)
    messages = []
    with closing(publisher.Publisher(tmp_path)) as background:
        background.publish()
        wait_until(lambda: messages.append(background.tend()) or (tmp_path / "run.h5").exists())
    assert len([message for message in messages if "held by a viewer" in message]) == 1


def test_an_interim_copy_is_thinned_and_says_so(tmp_path, monkeypatch):
    rehearse(tmp_path)
    monkeypatch.setattr(run_file_builder, "_INTERIM_SAMPLES", 50)
    run_file_builder.publish(tmp_path, whole=False)
    with h5py.File(tmp_path / "run.h5") as file:
        assert (
            file.attrs["thinned"]
            and 40 < len(file["telemetry/time"]) <= 50
            and len(file["readouts/kind"]) == 3
        )


def test_one_folder_and_one_instrument_have_one_owner(tmp_path):
    with owning_folder(tmp_path), pytest.raises(UsageError, match="run in progress"), owning_folder(tmp_path):
        pass
    port = str(tmp_path / "port")
    with owning_instruments([port]), pytest.raises(UsageError, match="in use"), owning_instruments([port], 0):
        pass


def test_a_folder_with_results_is_never_overwritten(tmp_path):
    (tmp_path / "run.h5").write_text("precious")
    with pytest.raises(UsageError, match=r"already holds a run\.h5"):
        rehearse(tmp_path)
    assert (tmp_path / "run.h5").read_text() == "precious"


def test_a_note_can_follow_the_end(tmp_path):
    rehearse(tmp_path)
    note_on_orphan(tmp_path, "Signed off.\0")
    with h5py.File(tmp_path / "run.h5") as file:
        assert file["events/message"].asstr()[-1].startswith("Signed off.")


@pytest.mark.parametrize(
    ("damage", "words"),
    [("PRAGMA user_version = 99", "newer than this program"), ("UPDATE facts SET value = '{'", "is damaged")],
)
def test_a_journal_that_cannot_be_understood_is_refused(tmp_path, damage, words):
    rehearse(tmp_path)
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database, database:
        database.execute(damage)
    with pytest.raises((UsageError, RunError), match=words):
        read_status(tmp_path)


def sample_run(version, tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "samples" / f"v{version}", tmp_path / "run")


def test_a_version_1_run_folder_opens_and_resumes(tmp_path):
    folder = sample_run(1, tmp_path)
    with h5py.File(folder / "run.h5") as file:
        baseline_v = file["readouts/u_ce_sat"][0]
    assert read_run(folder / "run.h5").devices.tripped.tolist() == [False, True, False]
    status = read_status(folder)
    assert (status.phase, status.tripped, status.readouts) == ("stopped", ["2"], 1)
    resume_run(folder, QUIET)
    Result(folder).assert_sound(tripped=[2])
    assert read_run(folder / "run.h5").readouts.u_ce_sat[0].tolist() == baseline_v.tolist()


def test_a_version_2_run_folder_opens_whole_and_resumes(tmp_path):
    folder = sample_run(2, tmp_path)
    stored = read_run(folder / "run.h5")
    assert stored.devices.role == ["stressed", "stressed", "control", "empty"] and stored.devices.lot == list(
        "AABB"
    )
    assert stored.closings.used.all() and stored.readouts.reference_gain.tolist() == [1]
    assert read_telemetry(folder / "run.h5").board_temperature.shape[1] == 2
    assert stored.devices.proof[:2] == ["proven"] * 2 and 0.1 < stored.devices.stress_hours[0] < 0.2
    assert resume_run(folder, QUIET).outcome == "complete"
    ended = read_run(folder / "run.h5")
    assert ended.readouts.u_ce_sat[0, :3].tolist() == stored.readouts.u_ce_sat[0, :3].tolist()
    assert ended.devices.stress_hours[:2].tolist() == pytest.approx([0.3, 0.3], abs=0.04)


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_journal_keeps_its_stored_hours_and_the_count_goes_on_from_them(tmp_path, version):
    folder = sample_run(version, tmp_path)
    stored, stored_samples = read_run(folder / "run.h5"), read_telemetry(folder / "run.h5")
    resume_run(folder, QUIET)
    run, samples, count = Result(folder), read_telemetry(folder / "run.h5"), len(stored_samples.time)
    assert run.events("resumed")[-1].stress_hours == stored.stress_hours > 0
    np.testing.assert_array_equal(samples.stress_hours[:count], stored_samples.stress_hours)
    np.testing.assert_array_equal(samples.equivalent_hours[:count], stored_samples.equivalent_hours)
    assert samples.stress_hours[count] == stored.stress_hours
    assert samples.equivalent_hours[count] == stored_samples.equivalent_hours[-1]

    devices, carried_hours = run.file.devices, stored.devices.stress_hours
    if version == 1:  # It has only the lot's hours.
        carried_hours = np.where(
            stored.devices.tripped, stored.devices.trip_stress_hours, stored.stress_hours
        )
        assert devices.equivalent_hours[1] == stored.devices.equivalent_hours[1]
    np.testing.assert_array_equal(devices.carried_stress_hours, carried_hours)
    since_hours = run.state.stress_hours - stored.stress_hours
    assert devices.stress_hours[0] == pytest.approx(carried_hours[0] + since_hours)
    run.assert_hours_can_be_audited()


def test_a_version_3_run_folder_opens_whole_is_counted_the_same_and_resumes(tmp_path):
    folder = sample_run(3, tmp_path)
    stored, stored_samples = read_run(folder / "run.h5"), read_telemetry(folder / "run.h5")
    assert stored.devices.flags == ["", "no_current", "", ""] and stored.devices.trip_cause[2] == "over_limit"
    assert 0 < stored.devices.stress_hours[1] < stored.devices.stress_hours[0] == stored.stress_hours
    status = read_status(folder)
    assert (status.phase, status.flagged, status.tripped) == ("stopped", ["2"], ["3"])

    run_file_builder.publish(folder)
    rebuilt = read_run(folder / "run.h5").devices
    np.testing.assert_allclose(rebuilt.stress_hours, stored.devices.stress_hours, rtol=1e-9)
    np.testing.assert_allclose(rebuilt.equivalent_hours, stored.devices.equivalent_hours, rtol=1e-9)

    resume_run(folder, QUIET)
    run, count = Result(folder), len(stored_samples.time)
    run.assert_sound(tripped=[3])
    assert run.flags == {2: "no_current"} and len(run.events("flag")) == 1
    np.testing.assert_array_equal(
        read_telemetry(folder / "run.h5").bias_check[:count], stored_samples.bias_check
    )
    assert run.file.devices.stress_hours[0] == pytest.approx(0.3, abs=0.04)

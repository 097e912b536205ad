import errno
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from analysis.sources.flags import FLAG_KINDS
from benchmarks.benches import RIG, config_text
from rig.alerts import start_courier
from rig.alerts.courier import Courier
from rig.alerts.notices import about_event, digest
from rig.alerts.outbox import LOCK_NAME, OUTBOX_NAME, delivery_problem, read_outbox
from rig.host.locks import locked, owning_folder
from rig.records import Event, Hold
from rig.store.journal_reader import read_journal
from rig.store.status import read_status
from tests.rig.web.journals import START_UTC, WrittenRun


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Alive until `run.die()`, however slow the machine."""
    monkeypatch.setattr("rig.store.status.STALE_AFTER_S", 1e6)
    written = WrittenRun(tmp_path / "oven-a")
    with ExitStack() as life:
        life.enter_context(owning_folder(written.folder))
        written.die = life.close
        yield written
    written.journal.close()


def steps(courier, *seconds):
    """Whether the courier wants to go on after looking at each of these moments."""
    return [courier.step(START_UTC + second) for second in seconds][-1]


def titles(receiver):
    return [message["title"].removeprefix("[SIMULATED] oven-a: ") for message in receiver.taken()]


@pytest.mark.outside
def test_the_detached_courier_reports_a_trip_then_the_controllers_death_and_ends_with_the_run(run, receiver):
    run.event("trip", "Device 3 tripped: short.", "3")
    start_courier(run.folder)
    start_courier(run.folder)
    trip = receiver.inbox.get(timeout=120)
    assert (trip["title"], trip["type"]) == ("[SIMULATED] oven-a: device tripped", "warning")
    assert "Device 3 tripped: short." in trip["message"]
    run.die()
    death = receiver.inbox.get(timeout=120)
    assert "controller died" in death["title"]
    assert "High voltage: UNKNOWN" in death["message"]
    run.finish()
    assert receiver.inbox.get(timeout=120)["title"].endswith("finished")
    with locked(run.folder / LOCK_NAME, "The courier did not end.", wait_s=120):
        assert receiver.taken() == []
    assert not [path for path in run.folder.iterdir() if b"hunter2" in path.read_bytes()]


@pytest.mark.parametrize(
    ("kind", "detail", "told"),
    [
        ("hold", {"needs_operator": False}, ["on hold"]),
        ("hold", {"needs_operator": True}, ["on hold, needs the operator"]),
        ("manual_readout", {}, ["manual read-out due"]),
        ("guardian", {}, ["controller died"]),
        ("finished", {"outcome": "failed"}, ["ended, failed"]),
        ("flag", {"flag": "no_current"}, ["flagged, no current"]),
        ("creep", {"flag": "creep"}, ["flagged, leakage creeping"]),
        ("creep", {}, ["flagged, leakage creeping"]),
        ("fuse_blown", {}, ["fuse blown"]),
        ("correction", {"reading": "temperature"}, ["hours corrected"]),
        ("phase", {}, []),
        ("note", {}, []),
    ],
)
def test_each_event_is_told_or_not_as_documented(run, receiver, kind, detail, told):
    run.event(kind, "Words.", **detail)
    steps(Courier(run.folder), 0, 5)
    assert titles(receiver) == told


@pytest.mark.parametrize(
    ("kind", "detail", "level_if_safe"),
    [
        ("stopped", {}, "warning"),
        ("stopped", {"by_error": True}, "failure"),
        ("finished", {"outcome": "aborted"}, "warning"),
        ("finished", {"outcome": "failed"}, "failure"),
        ("finished", {"outcome": "complete"}, "success"),
    ],
)
def test_an_end_is_a_failure_only_after_an_error_or_if_not_verified_safe(kind, detail, level_if_safe):
    for safe, level in ((True, level_if_safe), (False, "failure")):
        notice = about_event(Event(1, START_UTC, 0.0, kind, "", "It has ended.", detail | {"safe": safe}))
        assert (notice.level, notice.urgent) == (level, True)


def test_a_real_run_is_not_labelled_simulated(tmp_path, receiver):
    run = WrittenRun(tmp_path / "oven-b", simulated=False)
    run.finish()
    assert not steps(Courier(run.folder), 0)
    assert titles(receiver) == ["oven-b: finished"]


def test_a_burst_is_one_message_and_the_next_waits_a_minute_unless_it_is_urgent(run, receiver):
    courier = Courier(run.folder)
    run.event("stuck_relay", "The relay of device 1 is stuck.")
    for number in range(40):
        run.event("trip", f"Device {number} tripped.")
    steps(courier, 0, 5)
    (message,) = receiver.taken()
    assert message["title"].endswith("device not isolated; device tripped (40)")
    assert "is stuck" in message["message"]
    assert "26 more" in message["message"]

    run.event("trip", "Another.")
    steps(courier, 6, 30, 64)
    assert titles(receiver) == []
    steps(courier, 65)
    assert titles(receiver) == ["device tripped"]
    run.event("hold", "The door is open.", needs_operator=True)
    steps(courier, 66, 70)
    assert titles(receiver) == ["on hold, needs the operator"]


def test_many_flags_of_one_kind_share_a_line(tmp_path, receiver):
    run = WrittenRun(tmp_path / "oven-a", count=40)
    for position in range(1, 41):
        run.flag(position, "step")
    run.flag(7, "intermittent")
    run.flag(8, "intermittent")
    run.finish()
    steps(Courier(run.folder), 0)
    (message,) = receiver.taken()
    assert "flagged, intermittent leakage (2); flagged, leakage step (40)" in message["title"]
    steps_line, *others, _, _, standing = message["message"].splitlines()
    assert "Device 1 showed step. Also flagged, leakage step: devices 2, 3, " in steps_line
    assert steps_line.endswith("21 and 19 more.") and standing.endswith("Flagged: 40.")
    assert [line.partition("h: ")[2] for line in others] == [
        f"Device {n} showed intermittent." for n in (7, 8)
    ]


def test_later_flags_do_not_push_a_trip_out_of_the_message(run, receiver):
    run.event("trip", "Device 4 tripped.", "4")
    for kind in FLAG_KINDS:
        for position in (1, 2, 3):
            run.flag(position, kind)
    steps(Courier(run.folder), 0, 5)
    (message,) = receiver.taken()
    assert "Device 4 tripped." in message["message"] and "1 more" in message["message"]


def test_the_digest_counts_flags_and_tells_of_a_correction(run):
    run.flag(1, "creep")
    run.flag(1, "step")
    run.event("correction", "3 h were withdrawn.", reading="bias")
    with read_journal(run.folder) as journal:
        body = digest(read_status(run.folder), journal.events()).body
    assert "flags 2." in body and "were withdrawn" in body


def test_only_the_failed_target_is_retried_with_growing_waits_and_across_a_restart(
    run, new_receiver, monkeypatch
):
    sound, broken = new_receiver(), new_receiver()
    monkeypatch.setenv("RIG_ALERT_URLS", f"{sound.url} {broken.url}")
    broken.code = 500
    run.event("trip", "Device 3 tripped.")
    steps(Courier(run.folder), *range(0, 100, 5))
    assert broken.calls == 5  # At 5, 10, 20, 40 and 80 s.
    assert read_outbox(run.folder).problem == "Delivery fails to RIG_ALERT_URLS, URL 2."
    broken.code = 200
    steps(Courier(run.folder), 100, 200)
    assert titles(sound) == titles(broken) == ["device tripped"]
    assert read_outbox(run.folder).problem == ""


def test_an_ended_runs_courier_stays_until_it_has_given_up(run, receiver):
    receiver.code = 500
    run.finish()
    run.die()
    courier = Courier(run.folder)
    assert steps(courier, 0, 23 * 3600)
    assert not steps(courier, 25 * 3600)
    assert read_outbox(run.folder).given_up == 1


def test_a_silent_controller_is_reported_once_and_so_is_its_return(run, receiver, monkeypatch):
    courier = Courier(run.folder)
    steps(courier, 0)
    monkeypatch.setattr("rig.store.status.STALE_AFTER_S", -1)
    steps(courier, *range(1, 200, 10))
    monkeypatch.setattr("rig.store.status.STALE_AFTER_S", 1e6)
    steps(courier, 200, 210, 220)
    assert titles(receiver) == ["controller silent", "controller running again"]


def test_the_courier_of_a_stopped_run_stays_while_a_new_controller_takes_over(run, receiver):
    run.state.phase = "stopped"
    run.journal.commit()
    courier = Courier(run.folder)
    assert steps(courier, 0, 60)
    run.die()
    assert not steps(courier, 61)
    assert titles(receiver) == []


def test_the_digest_comes_once_by_its_cron_line_in_utc(run, receiver):
    courier = Courier(run.folder)
    run.event("readout", "Hot read-out.")
    seven = 23 * 3600
    steps(courier, 0, seven - 10, seven - 1)
    assert titles(receiver) == []
    steps(courier, seven, seven + 5, seven + 100, seven + 200)
    (message,) = receiver.taken()
    assert message["title"].endswith("digest")
    assert "read-outs 1, trips 0" in message["message"]
    steps(Courier(run.folder), 4 * 86400, 4 * 86400 + 5, 4 * 86400 + 100)
    assert titles(receiver) == ["digest"]


def test_a_full_disk_stops_no_alert(run, receiver, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("rig.alerts.outbox.write_text", full)
    run.event("trip", "Device 3 tripped.")
    steps(Courier(run.folder), 0, 5, 100, 200)
    assert titles(receiver) == ["device tripped"]


def test_a_clock_set_back_delays_nothing(run, receiver):
    run.event("trip", "Device 3 tripped.")
    steps(Courier(run.folder), 0, -3600)
    assert titles(receiver) == ["device tripped"]


def test_a_version_1_queue_is_delivered_and_not_read_again_from_the_journal(run, receiver):
    run.event("trip", "Device 3 tripped: short.")
    shutil.copy(Path(__file__).parent / "samples" / "alerts-v1.json", run.folder / OUTBOX_NAME)
    steps(Courier(run.folder), 10, 100)
    assert titles(receiver) == ["device tripped"]


def test_watchers_are_told_of_a_courier_that_is_gone(run, receiver):
    assert delivery_problem(run.folder, read_status(run.folder)) == ""
    with locked(run.folder / LOCK_NAME, ""):
        steps(Courier(run.folder), 0)
        assert delivery_problem(run.folder, read_status(run.folder)) == ""
    assert "gone" in delivery_problem(run.folder, read_status(run.folder))


def test_a_rehearsal_tells_of_its_trip_and_its_end_and_keeps_no_url(tmp_path, new_receiver):
    hook, config, folder = new_receiver(), tmp_path / "bench.toml", tmp_path / "run"
    (tmp_path / "alerts.txt").write_text(hook.url, "utf-8")
    text = config_text(
        "smoke",
        alerts={"urls_file": "alerts.txt"},
        simulation={"fault": [{"at_hours": 0.008, "kind": "short", "device": 3}]},
    )
    config.write_text(text, "utf-8")
    command = [*RIG, "run", config, "--out", folder, "--simulate"]
    result = subprocess.run(command, capture_output=True, check=True)
    messages = [hook.inbox.get(timeout=120)]
    while "finished" not in messages[-1]["title"]:
        messages.append(hook.inbox.get(timeout=120))
    assert "Device 3 tripped" in messages[0]["message"]
    with locked(folder / LOCK_NAME, "The courier did not end.", wait_s=120):
        kept = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    assert b"hunter2" not in kept + result.stdout + result.stderr


def test_a_hold_that_does_not_end_by_itself_calls_someone_once_after_half_an_hour(run, receiver):
    run.state.phase, run.state.hold = "hold", Hold("link", "The oven does not answer.")
    run.journal.commit()
    courier = Courier(run.folder)
    steps(courier, 0, 1790, 1795)
    assert titles(receiver) == []
    steps(courier, 1800, 1805, 9000, 9005)
    (message,) = receiver.taken()
    assert message["title"].endswith("still on hold") and "not verified safe" in message["message"]

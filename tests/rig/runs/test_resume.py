import sys
import time
from dataclasses import replace

import h5py
import pytest

from benchmarks import kills
from benchmarks.benches import PowerCut, cut_power
from rig import RunError, UsageError, read_status
from rig.alerts.notices import about_event
from rig.errors import StorageError
from rig.runs.resuming import halt_orphan, resume_run
from rig.store import commands
from rig.store.journal_reader import read_journal
from tests.rig.short_runs import IN_COOLING, QUIET, Result, crashed, fault, in_phase, past, posting, rehearse


@pytest.mark.parametrize(
    "moment",
    [
        in_phase("readout"),
        in_phase("soak"),
        past(0.5),
        in_phase("readout", 1),
        in_phase("cooling"),
        in_phase("readout", 2),
    ],
    ids=["baseline", "soak", "stress", "hot", "cooling", "last"],
)
def test_a_crashed_run_resumes_and_takes_each_readout_once(tmp_path, when, moment):
    run = crashed(tmp_path, when, moment)
    assert (read_status(tmp_path).controller, read_status(tmp_path).bias) == ("dead", "unknown")
    before_hours = run.state.stress_hours
    resume_run(tmp_path, QUIET)
    run.assert_sound()
    assert [(r.kind, round(r.stress_hours, 1)) for r in run.readouts] == [
        ("cooled", 0),
        ("hot", 1),
        ("cooled", 2),
    ]
    (gap,) = run.events("gap")
    assert gap.detail["duration_s"] >= 60 and gap.stress_hours == before_hours


def test_tripped_device_stays_isolated_after_resume(tmp_path, when):
    run = crashed(tmp_path, when, past(0.8), fault("short", device=5))
    resume_run(tmp_path, QUIET)
    run.assert_sound(tripped=[5])
    assert len(run.events("trip")) == 1


def test_a_position_that_opened_while_nobody_watched_is_found(tmp_path, when):
    run = crashed(tmp_path, when, lambda session: session.clock.now() > 3570, fault("open", 1.005, device=1))
    resume_run(tmp_path, QUIET)
    run.assert_sound(tripped=[1])


def test_a_run_stopped_by_a_failed_write_resumes(tmp_path, when):
    def fail(session):
        raise StorageError(session.folder, OSError("No space left on device"))

    when(past(0.5), fail)
    with pytest.raises(RuntimeError, match="No space left"):
        rehearse(tmp_path)
    resume_run(tmp_path, QUIET)
    Result(tmp_path).assert_sound()


def test_a_changed_profile_is_refused_and_other_changes_are_logged(tmp_path, when):
    run = crashed(tmp_path, when, past(0.5))
    copy = tmp_path / "config.toml"
    text = copy.read_text("utf-8")
    copy.write_text(text.replace("voltage_v = 600.0", "voltage_v = 550.0"), "utf-8")
    with pytest.raises(UsageError, match=r"profile.voltage_v was 600.0 and is now 550.0"):
        resume_run(tmp_path, QUIET)
    copy.write_text(text.replace("fuse_wait_s = 120.0", "fuse_wait_s = 90.0"), "utf-8")
    resume_run(tmp_path, QUIET)
    run.assert_sound()
    assert "protection.fuse_wait_s was 120.0 and is now 90.0" in run.events("warning")[0].message


def test_a_swapped_instrument_is_refused_until_it_is_accepted(tmp_path, when):
    run = crashed(tmp_path, when, past(0.8), fault("swapped", instrument="supply"))
    with pytest.raises(UsageError, match="The supply is now"):
        resume_run(tmp_path, QUIET)
    resume_run(tmp_path, QUIET, accept_instruments=True)
    run.assert_sound()
    assert "Accepted: The supply is now" in run.events("warning")[0].message


@pytest.mark.parametrize("unattended", [True, False])
def test_only_a_person_lifts_a_hold_by_resuming(tmp_path, when, unattended):
    run = crashed(tmp_path, when, in_phase("hold"), fault("door", duration_s=20))
    resume_run(tmp_path, QUIET, unattended=unattended)
    run.assert_sound()
    assert ("The operator resumed" in run.events("released")[0].message) != unattended


def test_a_run_without_a_controller_can_be_aborted(tmp_path, when):
    run = crashed(tmp_path, when, past(1.5))
    halt_orphan(tmp_path, "Wrong lot.", True, QUIET)
    run.assert_sound("aborted")
    with h5py.File(tmp_path / "run.h5") as file:
        assert (file.attrs["outcome"], len(file["readouts/kind"])) == ("aborted", 2)
    assert resume_run(tmp_path, QUIET).outcome == "aborted"


def test_pause_measure_note_and_abort(tmp_path, when):
    when(past(0.2), posting("note", "'); DROP TABLE events; --"))
    when(past(0.3), posting("measure"))
    when(past(0.5), posting("pause", "lunch"))
    when(in_phase("hold"), posting("resume"))
    when(past(0.6), posting("resume"))
    when(past(0.7), posting("measure", "cooled"))
    when(past(0.9), posting("abort", "enough"))
    run = rehearse(tmp_path)
    run.assert_sound("aborted")
    assert run.events("note")[0].message == "'); DROP TABLE events; --"
    assert [(r.kind, round(r.stress_hours, 1)) for r in run.readouts] == [
        ("cooled", 0),
        ("hot", 0.3),
        ("cooled", 0.7),
    ]
    assert run.holds == [("paused", True)] and "enough" in run.state.reason
    assert [event.message for event in run.events("command") if event.detail["refused"]] == [
        "The run is not on hold: its phase is stress."
    ]


def test_a_resume_with_the_door_open_is_refused_and_not_kept_for_later(tmp_path, when):
    when(in_phase("hold"), posting("resume"))
    run = rehearse(tmp_path, fault("door", duration_s=300))
    assert run.events("command")[0].detail["refused"]
    assert "simulated operator" in run.events("released")[0].message


def test_a_host_that_slept_is_a_gap(tmp_path, when):
    when(past(0.5), lambda session: session.clock.skip(1800))
    run = rehearse(tmp_path)
    run.assert_sound()
    assert run.holds == [("watchdog", False)]
    assert run.events("gap")[0].detail["duration_s"] == pytest.approx(1800, abs=60)


def test_a_step_of_the_wall_clock_changes_no_duration(monkeypatch):
    from rig.host.clock import RealClock

    clock, true_time = RealClock(), time.time
    before_s, before_utc = clock.now(), clock.utc()
    monkeypatch.setattr(time, "time", lambda: true_time() - 3600)
    assert 0 <= clock.now() - before_s < 600 and 0 <= clock.utc() - before_utc < 600
    assert RealClock(not_before_utc=before_utc).utc() >= before_utc


@pytest.mark.outside
def test_real_kills_lose_nothing(tmp_path):
    assert kills.killed_run(tmp_path, seed=1, most_kills=4, stress_hours=48.0).total() >= 1


@pytest.mark.parametrize("cause", ["pause", "abort", "door"])
def test_a_hold_survives_a_death_in_the_midst_of_making_safe(tmp_path, when, cause):
    def die_in_the_discharge_wait(session):
        session.station.show_life = lambda: cut_power(session)
        if cause != "door":
            posting(cause)(session)

    when(past(0.2), die_in_the_discharge_wait)
    with pytest.raises(PowerCut):
        rehearse(tmp_path, fault("door", duration_s=20), wiring={"dump_ohm": 100e3})
    assert Result(tmp_path).state.hold.needs_operator
    when(lambda session: True, lambda session: posting("abort")(session))
    resume_run(tmp_path, QUIET, unattended=True)
    assert Result(tmp_path).holds[0] == ("door" if cause == "door" else "paused", True)


def test_a_pause_cancels_a_resume_that_is_still_waiting(tmp_path, when):
    when(past(0.5), posting("pause"))
    when(in_phase("hold"), lambda session: [posting(action)(session) for action in ("resume", "pause")])
    when(lambda session: session.clock.utc() > session.state.hold_since_utc + 60, posting("abort"))
    run = rehearse(tmp_path)
    assert run.events("released") == [] and run.state.outcome == "aborted"


def test_a_stopped_run_can_be_paused_against_an_unattended_restart(tmp_path, when):
    run = crashed(tmp_path, when, past(0.5))
    halt_orphan(tmp_path, "", False, QUIET)
    when(lambda session: session.clock.now() > 90, posting("abort"))
    resume_run(tmp_path, QUIET, unattended=True)
    assert run.holds == [("paused", True)] and run.events("released") == []


def test_an_unattended_restart_holds_for_a_swapped_instrument(tmp_path, when):
    run = crashed(tmp_path, when, past(0.8), fault("swapped", instrument="meter"))
    resume_run(tmp_path, QUIET, unattended=True)
    assert run.holds == [("swapped", True)] and run.state.stress_hours < 0.81


def test_a_typo_in_the_config_does_not_keep_the_bench_from_being_made_safe(tmp_path, when):
    crashed(tmp_path, when, past(0.5))
    copy, told = tmp_path / "config.toml", []
    copy.write_text(copy.read_text("utf-8").replace('"genesys_plus"', '"genesys_plus"\nunti = 6'), "utf-8")
    with pytest.raises(UsageError, match=r"config\.toml: instruments\.supply: unti"):
        resume_run(tmp_path, replace(QUIET, tell=told.append))
    assert told[-1].startswith("The bench is safe")


@pytest.mark.parametrize("number", [0, 2], ids=["baseline", "last"])
def test_a_readout_that_the_disk_refused_is_taken_again(tmp_path, when, number):
    def refuse_readouts(session):
        trigger = (
            "CREATE TEMP TRIGGER full BEFORE INSERT ON readouts BEGIN SELECT RAISE(ABORT, 'disk full'); END"
        )
        session.journal._database.execute(trigger)

    when(in_phase("readout", number), refuse_readouts)
    with pytest.raises(RunError, match="disk full"):
        rehearse(tmp_path)
    assert (read_status(tmp_path).phase, read_status(tmp_path).verified_safe) == ("stopped", True)
    with read_journal(tmp_path) as journal:
        assert about_event(journal.events(0)[-1]).level == "failure"
    resume_run(tmp_path, QUIET)
    assert [readout.kind for readout in Result(tmp_path).readouts] == ["cooled", "hot", "cooled"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open folder be moved")
def test_a_folder_that_is_moved_stops_the_run_and_resumes_where_it_is(tmp_path, when):
    when(past(0.5), lambda session: session.journal.commit() or (tmp_path / "old").rename(tmp_path / "new"))
    with pytest.raises(RunError, match=r"folder moved.*The bench is safe"):
        rehearse(tmp_path / "old")
    resume_run(tmp_path / "new", QUIET)
    Result(tmp_path / "new").assert_sound()


def test_a_pause_sent_during_a_takeover_is_obeyed_before_anything_is_armed(tmp_path, when):
    run = crashed(tmp_path, when, in_phase("cooling"))
    when(in_phase("hold"), posting("abort"))
    pause_meanwhile = replace(QUIET, tell=lambda verdict: commands.post(tmp_path, commands.Command("pause")))
    resume_run(tmp_path, pause_meanwhile, unattended=True)
    assert run.holds == [("paused", True)]


def test_a_restart_does_not_arm_on_a_frozen_sensor(tmp_path, when):
    frozen = fault("sensor_frozen", IN_COOLING, duration_s=1500)
    run = crashed(tmp_path, when, lambda session: session.clock.now() > IN_COOLING * 3600 + 60, frozen)
    armed = []
    when(
        lambda session: armed.append(session.state.bias == "on") or session.clock.now() > 1200,
        lambda session: None,
    )
    resume_run(tmp_path, QUIET, unattended=True)
    run.assert_sound()
    assert armed and not any(armed)


def test_a_run_that_ended_unverified_can_be_made_safe_later(tmp_path, when):
    when(in_phase("hold"), posting("abort"))
    run = rehearse(tmp_path, fault("link_down", instrument="oven", duration_s=80))
    assert run.truth["heater_on"] and not read_status(tmp_path).verified_safe
    halt_orphan(tmp_path, "", False, QUIET)
    assert (read_status(tmp_path).verified_safe, run.state.outcome) == (True, "aborted")
    with pytest.raises(UsageError, match="has ended"):
        halt_orphan(tmp_path, "", False, QUIET)


@pytest.mark.parametrize(
    ("action", "words"), [("resume", "not on hold"), ("table", "not waiting for a table")]
)
def test_a_command_for_another_phase_is_refused_at_once(tmp_path, when, action, words):
    when(past(0.1), posting(action))
    (answer,) = rehearse(tmp_path, profile={"stress_hours": 0.3}).events("command")
    assert answer.detail["refused"] and f"{words}: its phase is stress" in answer.message


@pytest.mark.parametrize(
    ("series", "instruments", "kinds"),
    [
        ("hot", {}, ["cooled", "hot", "cooled"]),
        ("hot", {"pulser": None}, ["manual"] * 2),
        ("cooled", {"pulser": None}, ["manual"] * 3),
    ],
)
def test_an_extra_read_out_is_taken_where_the_bench_can(tmp_path, when, series, instruments, kinds):
    when(past(0.1), posting("measure", series))
    run = rehearse(tmp_path, profile={"stress_hours": 0.3}, instruments=instruments)
    assert [readout.kind for readout in run.readouts] == kinds


def test_a_restart_in_the_cooling_puts_the_bias_back_on_the_hot_devices(tmp_path, when):
    run = crashed(tmp_path, when, in_phase("cooling"))
    resume_run(tmp_path, QUIET, unattended=True)
    told = [event.message for event in run.events("phase") if event.id > run.events("resumed")[0].id]
    assert [message.partition(" to ")[0] for message in told[:3]] == [
        "Cooling",
        "Cooling under bias",
        "Bringing the oven",
    ]

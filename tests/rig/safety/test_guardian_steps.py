"""The guardian's decisions, with everything around it faked: no process is started and none is signalled."""

import os
import runpy
import signal
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from rig.errors import StorageError, UsageError
from rig.host.clock import VirtualClock
from rig.records import RunState
from rig.safety import guardian
from rig.safety.safe_state import make_safe
from rig.store.journal import Journal
from rig.store.journal_reader import read_journal
from tests.rig.safety.fakes import FOR_GOOD, connected_station, new_journal
from tests.rig.short_runs import short_config

CONTROLLER_PID = 4321
NOW_UTC = 10_000.0
OUT, ERROR = 1, 2


def verdict_without(*roles):
    station, _ = connected_station()
    for role in roles:
        station.lines[role].driver.failures = {"any": FOR_GOOD}
    return make_safe(station)


SAFE, HOT, LIVE = verdict_without(), verdict_without("oven"), verdict_without("supply", "meter")


class FakeEar:
    """Hears three beats, and then the controller is "dismissing", "dead" or "hung"."""

    def __init__(self, fate):
        self.beats, self.waits_s, self.said_goodbye = 0, [], fate == "dismissing"
        self.closed = SimpleNamespace(wait=self.waits_s.append, is_set=lambda: fate != "hung")

    def count_beat(self):
        self.beats += 1

    @property
    def hears_life(self):
        assert len(self.waits_s) <= 3
        return self.beats < 3


class Surroundings:
    """A real journal, and fakes for the system, the locks and the bench. Each refused lock takes 10 s."""

    def __init__(self, folder, monkeypatch):
        self.folder, self._monkeypatch = folder, monkeypatch
        self.state = RunState(100.0, "stress", bias="on")
        self.environment, self.earlier_events = {}, []
        self.verdicts = [SAFE]
        self.refusals = {"instruments": 0, "folder": 0}
        self.refusal = UsageError("in use")
        self.successor_after = None
        """The step after which another controller takes over."""
        self.system_error = None
        self.steps, self.signals, self.started = [], [], []
        self.written = {OUT: b"", ERROR: b""}
        self.now_s = 500.0

    def guard(self, fate, restart_controller=True):
        settings = short_config(recovery={"restart_controller": restart_controller}).settings
        new_journal(self.folder, settings, self.state)
        for kind, age_s in self.earlier_events:
            with closing(Journal(self.folder, self.state, lambda age_s=age_s: NOW_UTC - age_s)) as journal:
                journal.event(kind, "Earlier.")
        self.ear = FakeEar(fate)
        self.environment["RIG_GUARDED_SETTINGS"] = settings.model_dump_json()
        streams = {
            "stdout": SimpleNamespace(fileno=lambda: OUT),
            "stderr": SimpleNamespace(fileno=lambda: ERROR),
        }
        fakes = {
            "os": SimpleNamespace(environ=self.environment, write=self._write, kill=self._kill),
            "sys": SimpleNamespace(stdin=SimpleNamespace(buffer=None), **streams),
            "time": SimpleNamespace(
                monotonic=lambda: self.now_s,
                sleep=self._sleep,
                strftime=time.strftime,
                gmtime=lambda: time.gmtime(0),
            ),
            "Ear": lambda pipe: self.ear,
            "RealClock": lambda not_before_utc=0.0, computer_ahead_s=0.0: VirtualClock(
                max(NOW_UTC, not_before_utc)
            ),
            "Station": self._station,
            "endpoints": lambda settings, path: ["port"],
            "last_takeover": lambda folder: "second" if self.successor_after in self.steps else "first",
            "owning_instruments": self._owning_instruments,
            "owning_folder": lambda folder: self._owning("folder"),
            "make_safe": self._make_safe,
            "start_detached": lambda *arguments, **options: self.started.append(arguments),
        }
        for name, fake in fakes.items():
            self._monkeypatch.setattr(guardian, name, fake)
        guardian.guard(self.folder, CONTROLLER_PID)

    @property
    def log(self):
        return [
            line.removeprefix("1970-01-01T00:00:00Z ") for line in self.written[ERROR].decode().splitlines()
        ]

    @property
    def records(self):
        with read_journal(self.folder) as journal:
            return journal.events()[len(self.earlier_events) :]

    def _sleep(self, seconds):
        self.steps.append("pause")
        self.now_s += seconds

    def _write(self, descriptor, data):
        if self.system_error:
            raise self.system_error
        self.written[descriptor] += data

    def _kill(self, pid, number):
        self.signals.append((pid, number, list(self.steps)))
        if self.system_error:
            raise self.system_error

    def _station(self, settings, clock, config_path, take_over):
        self.station_built_with = config_path, take_over
        return SimpleNamespace(close=lambda: self.steps.append("close"))

    def _make_safe(self, station):
        self.steps.append("make safe")
        return self.verdicts.pop(0) if len(self.verdicts) > 1 else self.verdicts[0]

    def _owning_instruments(self, addresses, wait_s):
        self.lock_wait_s = wait_s
        return self._owning("instruments")

    @contextmanager
    def _owning(self, what):
        if self.refusals[what]:
            self.refusals[what] -= 1
            self.now_s += 10.0
            self.steps.append(f"{what} refused")
            raise self.refusal
        self.steps.append(f"own {what}")
        yield
        self.steps.append(f"free {what}")


@pytest.fixture
def around(tmp_path, monkeypatch):
    return Surroundings(tmp_path, monkeypatch)


SECURING = ["own instruments", "make safe", "close", "free instruments"]
TAKEN_OVER = "The guardian exits: the controller died, and another has taken over (second)."


def test_a_dismissed_guardian_has_only_sent_its_beats(around):
    around.guard("dismissing")
    assert (around.written[OUT], around.ear.waits_s) == (b"...", [0.1] * 3)
    assert (around.steps, around.signals, around.records) == ([], [], [])
    assert (
        around.written[ERROR]
        == b"1970-01-01T00:00:00Z The guardian exits, because the controller told it to.\n"
    )


def test_the_guardian_may_take_over_ports_and_does_not_pass_its_settings_on(around):
    around.guard("dismissing")
    assert (around.station_built_with, around.environment) == ((Path("lab/bench.toml"), True), {})


def test_after_a_death_the_bench_is_made_safe_and_recorded_and_the_controller_restarted(around):
    around.guard("dead")
    assert around.steps == [*SECURING, "own folder", "free folder"]
    assert around.started == [("rig", "resume", around.folder, "--unattended")]
    assert around.log == [f"The controller died. {SAFE}", "Restarting the controller."]
    (record,) = around.records
    assert (record.kind, record.detail) == ("guardian", {"safe": True, "restart": True})
    assert record.message == f"The controller died. {SAFE} Restarting it."


def test_a_dead_controllers_number_is_never_signalled(around):
    around.guard("dead")
    assert around.signals == []


def test_a_hung_controller_is_ended_before_anything_else(around):
    around.guard("hung")
    assert around.signals == [(CONTROLLER_PID, getattr(signal, "SIGKILL", signal.SIGTERM), [])]
    assert around.records[0].message.startswith("The controller hung and was ended.")


def test_a_broken_pipe_a_full_disk_or_a_refused_signal_does_not_stop_the_guardian(around):
    around.system_error = OSError("refused")
    around.guard("hung")
    assert around.steps[:4] == SECURING and len(around.records) == 1


@pytest.mark.parametrize("refusal", [UsageError("in use"), OSError("no such folder")])
def test_locked_instruments_are_made_safe_all_the_same(around, refusal):
    around.refusals["instruments"], around.refusal = 99, refusal
    around.guard("dead")
    assert around.steps == ["instruments refused", "make safe", "close", "own folder", "free folder"]
    assert around.log[0] == f"The controller died. {SAFE} The instruments were still locked."


def test_a_heater_that_is_not_confirmed_off_is_tried_again(around):
    around.verdicts = [HOT, SAFE]
    around.guard("dead")
    assert (around.steps.count("make safe"), around.records[0].detail["safe"]) == (2, True)


def test_a_live_bus_is_tried_again(around):
    around.verdicts = [LIVE, SAFE]
    around.guard("dead")
    assert (around.steps.count("make safe"), around.records[0].detail["safe"]) == (2, True)


def test_between_two_tries_a_new_controller_can_take_the_instruments(around):
    around.verdicts, around.successor_after = [LIVE], "pause"
    around.guard("dead")
    assert around.steps[-2:] == ["free instruments", "pause"] and around.steps.count("make safe") == 1


@pytest.mark.parametrize("failure", [LIVE, HOT], ids=["live", "hot"])
def test_a_failure_without_the_locks_is_tried_again(around, failure):
    around.refusals["instruments"], around.verdicts = 2, [failure, failure, SAFE]
    around.guard("dead")
    assert (around.steps.count("make safe"), around.records[0].detail["safe"]) == (3, True)


def test_the_locks_are_waited_for_one_and_a_half_seconds(around):
    around.guard("dead")
    assert around.lock_wait_s == 1.5


def test_a_live_bus_is_still_tried_at_the_end_of_the_two_minutes(around):
    around.verdicts = [LIVE]
    around.guard("dead")
    assert around.now_s - 500 == 120.5


def test_the_tries_end_after_two_minutes(around):
    around.refusals["instruments"], around.verdicts = 99, [LIVE]
    around.guard("dead")
    assert (around.now_s - 500, around.records[0].detail["safe"]) == (
        125.5,
        False,
    )  # The first try past 120 s


def test_a_successor_that_holds_the_instruments_is_left_to_make_them_safe(around):
    around.refusals["instruments"], around.successor_after = 99, "instruments refused"
    around.guard("dead")
    assert (around.steps, around.records, around.log) == (["instruments refused"], [], [TAKEN_OVER])


@pytest.mark.parametrize(
    ("successor_after", "folder_refusals", "later_steps"),
    [
        ("own instruments", 0, []),
        ("folder refused", 99, ["folder refused"]),
        ("own folder", 0, ["own folder", "free folder"]),
    ],
)
def test_a_later_successor_finds_a_safe_bench_and_keeps_the_journal_to_itself(
    around, successor_after, folder_refusals, later_steps
):
    around.successor_after, around.refusals["folder"] = successor_after, folder_refusals
    around.guard("dead")
    assert around.steps == SECURING + later_steps
    assert (around.records, around.started, around.log[-1]) == ([], [], TAKEN_OVER)


def test_a_folder_that_is_freed_within_two_minutes_gets_its_record(around):
    around.refusals["folder"] = 11
    around.guard("dead")
    assert (len(around.records), len(around.started)) == (1, 1)


def test_a_folder_that_stays_locked_for_two_minutes_is_left_alone(around):
    around.refusals["folder"] = 99
    around.guard("dead")
    assert (around.now_s - 500, around.records, around.started) == (120, [], [])
    assert "exits without a record in the journal or a restart" in around.log[-1]


def test_without_a_restart_the_record_says_how_to_go_on(around):
    around.guard("dead", restart_controller=False)
    (record,) = around.records
    assert record.message.endswith("Go on with `rig resume`.") and record.detail["restart"] is False
    assert (around.started, around.log[-1]) == ([], "The guardian exits without restarting the controller.")


def test_a_service_manager_is_left_to_do_the_restart(around):
    around.environment["RIG_SERVICE_RESTARTS"] = "1"
    around.guard("dead")
    assert (around.started, len(around.records)) == ([], 1)


@pytest.mark.parametrize("ended", [{"outcome": "complete"}, {"told_to_stop": True}])
def test_a_run_that_has_ended_or_was_told_to_stop_is_not_restarted(around, ended):
    around.state = RunState(100.0, **ended)
    around.guard("dead")
    assert (around.started, len(around.records)) == ([], 1)


@pytest.mark.parametrize(
    ("earlier_events", "restarts"),
    [
        ([("guardian", 3599.5), ("guardian", 20), ("guardian", 10)], 0),
        ([("guardian", 10)] * 4, 0),
        ([("guardian", 3600), ("guardian", 20), ("guardian", 10)], 1),
        ([("guardian", 9000), ("guardian", 20), ("guardian", 10)], 1),
        ([("gap", 40), ("hold", 30), ("guardian", 20), ("guardian", 10)], 1),
    ],
)
def test_the_controller_is_restarted_at_most_three_times_in_an_hour(around, earlier_events, restarts):
    around.earlier_events = earlier_events
    around.guard("dead")
    assert len(around.started) == restarts


def test_a_journal_that_cannot_be_written_is_logged_and_the_controller_is_not_restarted(around, monkeypatch):
    def locked(folder, *arguments, **detail):
        raise StorageError(folder, OSError("database is locked"))

    monkeypatch.setattr(guardian, "record_stop", locked)
    around.guard("dead")
    assert around.steps[:4] == SECURING and around.started == []
    assert "cannot be written (database is locked)" in around.log[-2]
    assert around.log[-1] == "The guardian exits without restarting the controller."


def test_the_record_is_never_dated_before_the_runs_last_one(around):
    around.state = RunState(NOW_UTC + 50)
    around.guard("dead")
    assert around.records[0].time_utc == NOW_UTC + 50


def test_as_a_program_it_ignores_a_shutdowns_signals_and_guards_the_folder_that_is_named(
    tmp_path, monkeypatch
):
    handlers = {}
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    monkeypatch.setattr(sys, "argv", ["guardian", str(tmp_path), str(os.getpid())])
    with pytest.raises(UsageError) as raised:  # The folder has no journal, so it gets no further.
        runpy.run_path(guardian.__file__, run_name="__main__")
    assert str(raised.value).startswith(f"{tmp_path} holds no run")
    assert handlers == {signal.SIGTERM: signal.SIG_IGN, signal.SIGINT: signal.SIG_IGN}

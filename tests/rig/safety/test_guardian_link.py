"""The controller's end of the pipes to its guardian. The process and the time are faked."""

import os
import subprocess
import threading
from types import SimpleNamespace

import pytest

from rig.safety import guardian_link
from rig.safety.guardian_link import Ear, GuardianLink, announce_takeover, last_takeover

PATIENCE_S = 5.0


def test_every_takeover_leaves_a_new_mark(tmp_path):
    marks = [last_takeover(tmp_path)]
    for _ in range(2):
        announce_takeover(tmp_path)
        marks.append(last_takeover(tmp_path))
    assert marks[0] == "" and marks[1] != marks[2]
    assert marks[2].startswith(f"process {os.getpid()}, mark ") and len(marks[2].split()[-1]) == 8


def test_a_takeover_that_cannot_be_written_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    announce_takeover(tmp_path / "file")
    assert last_takeover(tmp_path / "file") == ""


def test_a_damaged_mark_can_still_be_read(tmp_path):
    (tmp_path / "takeover.lock").write_bytes(b"a\xff")
    assert last_takeover(tmp_path) == "a\ufffd"


# Listening, on a real pipe


@pytest.fixture
def listening():
    read_end, write_end = os.pipe()
    ear = Ear(os.fdopen(read_end, "rb", buffering=0))
    with os.fdopen(write_end, "wb", buffering=0) as mouth:
        yield ear, mouth
    assert ear.closed.wait(PATIENCE_S)


def life_through(ear, beats):
    heard = []
    for _ in range(beats):
        ear.count_beat()
        heard.append(ear.hears_life)
    return heard


def test_twenty_silent_beats_are_borne_and_no_more(listening):
    ear, _ = listening
    assert life_through(ear, 22) == [True] * 20 + [False] * 2
    assert (ear.heard.is_set(), ear.closed.is_set(), ear.said_goodbye) == (False, False, False)


def test_a_beat_starts_the_count_of_silence_again(listening):
    ear, mouth = listening
    life_through(ear, 30)
    mouth.write(b".")
    assert ear.heard.wait(PATIENCE_S)
    assert life_through(ear, 21) == [True] * 20 + [False]


@pytest.mark.parametrize(("last_words", "said_goodbye"), [(b"..", False), (b"!", True), (b"..!.", True)])
def test_a_closed_pipe_is_a_goodbye_only_if_one_was_said(listening, last_words, said_goodbye):
    ear, mouth = listening
    mouth.write(last_words)
    mouth.close()
    assert ear.closed.wait(PATIENCE_S)
    assert (ear.said_goodbye, ear.hears_life) == (said_goodbye, False)


class FakePipe:
    def __init__(self):
        self.written, self.is_closed, self.error = [], False, None

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.is_closed = True

    def fileno(self):
        raise OSError("broken")

    def write(self, data):
        if self.error:
            raise self.error
        self.written.append(data)


def test_a_pipe_that_breaks_is_closed_without_a_goodbye():
    pipe = FakePipe()
    ear = Ear(pipe)
    assert ear.closed.wait(PATIENCE_S)
    assert (ear.said_goodbye, pipe.is_closed) == (False, True)


def test_listening_does_not_keep_the_program_alive(monkeypatch):
    threads = []
    monkeypatch.setattr(threading.Thread, "start", lambda thread: threads.append(thread))
    Ear(FakePipe())
    assert [thread.daemon for thread in threads] == [True]


# The link, with a fake process


class FakeProcess:
    def __init__(self):
        self.stdin, self.stdout, self.calls, self.lingers = FakePipe(), FakePipe(), [], False

    def kill(self):
        self.calls.append("kill")

    def wait(self, timeout_s=None):
        self.calls.append(("wait", timeout_s))
        if timeout_s and self.lingers:
            raise subprocess.TimeoutExpired("guardian", timeout_s)


class Host:
    """Every wait for a beat takes half a second of its time. The heartbeat's thread runs only when asked."""

    def __init__(self, folder, monkeypatch):
        self.now_s = 100.0
        self.heard_at_s, self.closed_at_s = 100.0, 200.0
        self.processes, self.threads, self.start_error = [], [], None
        self.ear = SimpleNamespace(
            heard=self._event(lambda: self.now_s >= self.heard_at_s),
            closed=self._event(lambda: self.now_s >= self.closed_at_s),
            count_beat=self._count_beat,
            hears_life=True,
        )
        self.counted_beats = 0
        monkeypatch.setattr(guardian_link, "time", SimpleNamespace(monotonic=lambda: self.now_s))
        monkeypatch.setattr(guardian_link, "threading", SimpleNamespace(Thread=self._thread))
        monkeypatch.setattr(guardian_link, "start_detached", self._start)
        monkeypatch.setattr(guardian_link, "Ear", lambda pipe: self.ear)
        self.link = GuardianLink(folder, "{settings}")

    def beat_until(self, closed_at_s):
        """The beats that were sent."""
        self.closed_at_s = closed_at_s
        thread = self.threads[-1]
        thread["target"](*thread["args"])
        return self.processes[-1].stdin.written

    def _event(self, is_set):
        def wait(timeout_s):
            assert timeout_s == 0.1 and self.now_s < 1000
            self.now_s += 0.0 if is_set() else 0.5
            return is_set()

        return SimpleNamespace(is_set=is_set, wait=wait)

    def _count_beat(self):
        self.counted_beats += 1
        assert self.counted_beats < 1000

    def _thread(self, **options):
        return SimpleNamespace(start=lambda: self.threads.append(options))

    def _start(self, *arguments, **options):
        if self.start_error:
            raise self.start_error
        self.arguments, self.options = arguments, options
        self.processes.append(FakeProcess())
        return self.processes[-1]


@pytest.fixture
def host(tmp_path, monkeypatch):
    return Host(tmp_path, monkeypatch)


def test_the_guardian_is_given_the_folder_this_process_and_the_settings_in_force(host, tmp_path):
    assert host.link.start() is True
    assert host.arguments == ("rig.safety.guardian", tmp_path.resolve(), os.getpid())
    environment = host.options["env"]
    assert (environment["RIG_GUARDED_SETTINGS"], environment["PATH"]) == ("{settings}", os.environ["PATH"])
    assert (host.options["stdin"], host.options["stdout"]) == (subprocess.PIPE, subprocess.PIPE)
    assert host.options["bufsize"] == 0  # A beat must not wait in a buffer.
    assert [thread["daemon"] for thread in host.threads] == [True]


def test_the_guardians_log_is_added_to(host, tmp_path):
    (tmp_path / "guardian.log").write_text("earlier")
    host.link.start()
    assert host.options["stderr"].name == str(tmp_path / "guardian.log")
    assert (tmp_path / "guardian.log").read_text() == "earlier"


def test_a_guardian_that_cannot_be_started_is_not_ready(host):
    host.start_error = OSError("no memory")
    assert (host.link.start(), host.link.is_alive()) == (False, False)


@pytest.mark.parametrize(("heard_at_s", "is_ready"), [(130.5, True), (131.0, False)])
def test_a_guardian_has_30_s_to_be_heard(host, heard_at_s, is_ready):
    host.heard_at_s = heard_at_s
    assert (host.link.start(), host.link.is_alive(), len(host.threads)) == (is_ready, is_ready, is_ready)


def test_a_guardian_that_ends_while_it_starts_is_not_waited_for(host):
    host.heard_at_s, host.closed_at_s = 120.0, 101.0
    assert (host.link.start(), host.now_s) == (False, 101)


def test_a_new_guardian_replaces_the_one_before(host):
    host.link.start()
    host.link.start()
    assert [process.calls for process in host.processes] == [["kill", ("wait", None)], []]


def test_a_guardian_is_alive_from_its_first_beat_until_it_falls_silent(host):
    assert not host.link.is_alive()
    host.link.start()
    assert host.link.is_alive()
    host.ear.hears_life = False
    assert not host.link.is_alive()


def test_the_heart_beats_only_for_as_long_as_the_control_loop_has_promised(host):
    host.link.start()
    host.link.expect_within(2.0)
    assert host.beat_until(110.0) == [b"."] * 3  # After 0.5, 1 and 1.5 s
    assert (host.counted_beats, host.processes[0].stdin.is_closed) == (19, True)


def test_the_start_itself_is_a_promise_of_31_s(host):
    host.link.start()
    assert len(host.beat_until(200.0)) == 61


def test_the_heartbeat_ends_quietly_when_its_pipe_breaks(host):
    host.link.start()
    host.processes[0].stdin.error = BrokenPipeError()
    assert (host.beat_until(110.0), host.counted_beats) == ([], 1)


def test_a_dismissed_guardian_is_told_goodbye_and_given_2_s(host):
    host.link.start()
    host.link.dismiss()
    assert (host.processes[0].stdin.written, host.processes[0].calls) == ([b"!"], [("wait", 2)])


@pytest.mark.parametrize("error", [None, BrokenPipeError(), ValueError("closed")])
def test_a_guardian_that_does_not_leave_is_ended(host, error):
    host.link.start()
    (process,) = host.processes
    process.lingers, process.stdin.error = True, error
    host.link.dismiss()
    assert process.calls == [("wait", 2), "kill", ("wait", None)]


def test_dismissing_a_guardian_that_never_started_does_nothing(host):
    host.link.dismiss()
    assert host.processes == []

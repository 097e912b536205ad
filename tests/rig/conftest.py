import subprocess
import time
from types import SimpleNamespace

import pytest

from benchmarks.benches import RIG
from rig.runs import starting
from rig.watching import command_desk


@pytest.fixture
def rig(tmp_path):
    """Runs the command as a user would, in a scratch folder, and checks its exit status."""

    def run(*arguments, status=0, answer=""):
        done = subprocess.run(
            [*RIG, *map(str, arguments)], cwd=tmp_path, input=answer, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def at_five_past(monkeypatch):
    """Runs start then, so that a cron line meets the same phase at any time of day."""
    monkeypatch.setattr(starting, "time", SimpleNamespace(time=lambda: time.time() // 3600 * 3600 + 300))


@pytest.fixture
def when(monkeypatch):
    """`when(condition, action)` calls `action(session)` once, the first time the control loop meets it."""
    waiting = []
    attend = command_desk.CommandDesk.attend

    def attend_and_act(self):
        if waiting and waiting[0][0](self._session):
            self._next_look_s = 0.0
            waiting.pop(0)[1](self._session)
        attend(self)

    monkeypatch.setattr(command_desk.CommandDesk, "attend", attend_and_act)
    yield lambda condition, action: waiting.append((condition, action))
    assert not waiting, "a moment that the test waited for never came"

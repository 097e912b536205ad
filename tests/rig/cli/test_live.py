import io
import threading
from dataclasses import replace

import pytest
from rich.console import Console

from rig import read_status
from rig.cli import live
from tests.rig.short_runs import rehearse


@pytest.mark.parametrize("terminal", [False, True])
def test_each_call_for_a_manual_read_out_is_shown_once(tmp_path, monkeypatch, capsys, terminal):
    run = rehearse(
        tmp_path, instruments={"pulser": None}, devices={"count": 2}, profile={"stress_hours": 0.1}
    )
    screen = Console(file=io.StringIO(), force_terminal=terminal, width=400)
    waiting = replace(read_status(tmp_path), reason=run.events("manual_readout")[0].message)
    monkeypatch.setattr(live, "console", lambda: screen)
    monkeypatch.setattr(live, "read_status", lambda _: waiting)
    (done := threading.Event()).set()
    live._follow(tmp_path, 0, done)
    # A terminal draws its panel over and over, in one place.
    lines = (capsys.readouterr().out + screen.file.getvalue()).splitlines()
    calls = [line for line in lines if "due at 0.00 stress hours" in line]
    assert len({line.strip() for line in calls}) == 1


def test_the_view_ends_quietly_if_the_folder_has_been_moved(tmp_path, capsys):
    (done := threading.Event()).set()
    live._follow(tmp_path / "moved", 0, done)
    assert capsys.readouterr().out == ""

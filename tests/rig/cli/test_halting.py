"""A pause must reach the run, even if its controller dies or is restarted at that moment."""

import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from rig import RunError, read_status
from rig.cli import steering
from rig.host.locks import owning_folder
from rig.store import commands
from tests.rig.short_runs import PowerCut, crashed, cut_power, in_phase, past, run_briefly


@pytest.fixture
def folder(tmp_path, when):
    return crashed(tmp_path, when, past(0.01), devices={"count": 2}, profile={"stress_hours": 0.1}).folder


def test_a_pause_is_stored_if_the_controller_dies_before_it_answers(folder, monkeypatch):
    with ExitStack() as hung_controller:
        hung_controller.enter_context(owning_folder(folder))
        post = commands.post
        monkeypatch.setattr(commands, "post", lambda *command: hung_controller.close() or post(*command))
        assert steering.halt(folder, "", False, "").startswith("The run is paused, and the bench is safe.")
    assert read_status(folder).needs_operator


def test_a_pause_that_a_living_controller_does_not_answer_warns_of_a_live_bench(folder, monkeypatch):
    monkeypatch.setattr(steering, "send", lambda *command: commands.send(*command, wait_s=0.0))
    with owning_folder(folder), pytest.raises(RunError, match=r"did not answer.*TREAT THE BENCH AS LIVE"):
        steering.halt(folder, "", False, "")


def test_a_pause_is_sent_even_if_the_journal_cannot_be_read(folder):
    for path in folder.glob("journal.sqlite*"):
        path.write_bytes(b"damaged" * 1000)
    with owning_folder(folder), pytest.raises(RunError, match="TREAT THE BENCH AS LIVE"):
        steering.halt(folder, "", False, "")
    assert [command.action for command in commands.take(folder)] == ["pause"]


def test_the_controller_makes_the_inbox_so_that_it_belongs_to_no_other_user(folder):
    assert (folder / "commands").is_dir()


def test_the_answer_says_that_an_oven_which_is_only_read_stays_on(tmp_path, when):
    when(in_phase("ramp"), cut_power)
    oven = {"driver": "eurotherm", "address": "", "read_only": True}
    with pytest.raises(PowerCut):
        run_briefly(tmp_path, "simple", instruments={"oven": oven})
    assert steering.halt(tmp_path, "", False, "").endswith("cannot turn this oven off, so it may be hot.")


def test_an_abort_that_is_cancelled_with_ctrl_c_does_not_act_later(folder, monkeypatch):
    def press_ctrl_c(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "time", SimpleNamespace(**vars(time) | {"sleep": press_ctrl_c}))
    with owning_folder(folder), pytest.raises(KeyboardInterrupt):
        steering.halt(folder, "", True, "")
    assert list(commands.take(folder)) == []

"""What the controller does about a locked journal, a changed clock and exchanged ports."""

import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from drivers import IdentityError
from rig import read_status
from rig.host import clock as clock_module
from rig.host.clock import RealClock
from rig.host.locks import owning_folder
from rig.recipe import schedule
from rig.records import RunState
from rig.runs.resuming import resume_run
from rig.store.journal import JOURNAL_NAME, Journal
from rig.store.journal_reader import read_journal
from rig.watching.host_watch import HostWatch
from tests.rig.safety.fakes import fake_station
from tests.rig.short_runs import (
    QUIET,
    PowerCut,
    Result,
    bench_of,
    cut_power,
    in_phase,
    injecting,
    past,
    posting,
    rehearse,
    short_config,
)
from tests.rig.web.journals import START_UTC, WrittenRun

BRIEF = {"profile": {"stress_hours": 0.2}, "devices": {"count": 3}}
THREE_DAYS_S = 72 * 3600.0


@pytest.fixture
def browser(tmp_path, monkeypatch):
    """Takes the write lock of a simulated run whose journal is written as a real run's is."""
    monkeypatch.setattr(
        "rig.runs.controller.Journal", lambda *given, may_defer: Journal(*given, may_defer=True)
    )
    monkeypatch.setattr("rig.store.journal._BRIEF_LOCK_WAIT_MS", 0)
    monkeypatch.setattr("rig.watching.command_desk._LOOK_EVERY_S", 0.0)

    class Browser:
        def lock(self, session):
            self.database, self.since_s = sqlite3.connect(tmp_path / JOURNAL_NAME), session.clock.now()
            self.database.execute("BEGIN IMMEDIATE")
            session.journal.commit()

        def has_locked_for(self, seconds):
            return lambda session: session.clock.now() >= self.since_s + seconds

        def unlock(self, session):
            self.truth, self.last_selected = bench_of(session).truth(), session.state.last_selected
            self.database.close()

    return Browser()


def test_a_brief_lock_changes_nothing_and_a_long_one_holds_the_run_until_it_has_gone(tmp_path, when, browser):
    bias_is_on = []
    for stress_hours, locked_s in ((0.05, 3), (0.1, 60)):
        when(past(stress_hours), browser.lock)
        when(browser.has_locked_for(locked_s), browser.unlock)
        when(bool, lambda session: bias_is_on.append(browser.truth["supply_on"]))
    run = rehearse(tmp_path, **BRIEF, recovery={"settle_s": 5.0})
    run.assert_sound()
    assert bias_is_on == [True, False] and run.holds == [("journal", False)]
    assert len(run.events("released")) == 1


def test_a_short_during_a_lock_drops_the_bias_and_is_isolated_only_once_it_is_stored(tmp_path, when, browser):
    when(past(0.05), browser.lock)
    when(bool, injecting("short", 2))
    when(browser.has_locked_for(60), browser.unlock)
    run = rehearse(tmp_path, **BRIEF, watch={"ride_out_s": 120.0})
    assert not browser.truth["supply_on"] and 2 in browser.truth["connected"]
    run.assert_sound(tripped=[2])
    assert run.holds == [("journal", False)]


@pytest.mark.parametrize("moment", [in_phase("soak"), in_phase("readout")], ids=["bias", "pulser"])
def test_nothing_is_switched_on_while_that_cannot_be_stored(tmp_path, when, browser, moment):
    def forget_pulses_and_lock(session):
        session.state.pulsing, session.state.last_selected = False, 0
        browser.lock(session)

    when(moment, forget_pulses_and_lock)
    when(
        lambda session: session.state.phase in ("hold", "stress") or session.state.last_selected,
        browser.unlock,
    )
    run = rehearse(tmp_path, **BRIEF, watch={"ride_out_s": 300.0}, readouts={"i_ceo": "off"})
    run.assert_sound()
    assert run.holds == [("journal", False)] and browser.last_selected == 0


def test_a_resume_that_cannot_be_stored_leaves_the_heater_off(tmp_path, when, browser):
    when(past(0.05), cut_power)
    with pytest.raises(PowerCut):
        rehearse(tmp_path, **BRIEF)
    browser.database = sqlite3.connect(tmp_path / JOURNAL_NAME)
    browser.database.execute("BEGIN IMMEDIATE")
    when(bool, browser.unlock)
    resume_run(tmp_path, QUIET)
    assert not browser.truth["heater_on"] and Result(tmp_path).holds == [("journal", False)]


@pytest.fixture
def computer(monkeypatch):
    """The computer's clock, which the test sets by its `error_s`."""
    fake = SimpleNamespace(**vars(time), error_s=0.0)
    fake.time = lambda: time.time() + fake.error_s
    monkeypatch.setattr(clock_module, "time", fake)
    return fake


@pytest.mark.parametrize(("step_s", "side"), [(THREE_DAYS_S, "ahead of"), (-THREE_DAYS_S, "behind")])
def test_a_changed_clock_is_told_once_and_changes_no_duration(tmp_path, computer, step_s, side):
    run, clock = WrittenRun(tmp_path / "run"), RealClock()
    run.state.finish_utc = START_UTC + 600
    session = SimpleNamespace(
        clock=clock, state=run.state, journal=run.journal, settings=short_config().settings
    )
    session.journal_fault = lambda allowed_s: None
    watch, before_utc = HostWatch(session), clock.utc()
    with closing(run.journal), owning_folder(run.folder):
        for computer.error_s in (0.0, 30.0, step_s, step_s + 30):
            watch.check()
        run.journal.commit()
        assert read_status(run.folder).finish_utc == pytest.approx(START_UTC + 600 + step_s, abs=5)
    with read_journal(run.folder) as journal:
        (event,), state = journal.events(), journal.state()
    assert f"72 h 0 min {side} the run's time stamps" in event.message
    resumed = RealClock(clock.utc(), state.computer_ahead_s)
    assert 0 <= clock.utc() - before_utc < 120 and 0 <= resumed.utc() - before_utc < 120


def test_a_clock_that_was_behind_and_is_right_at_the_resume_is_taken_as_it_is():
    assert RealClock(time.time() - 600, -THREE_DAYS_S).utc() == pytest.approx(time.time(), abs=5)


def test_a_cron_line_follows_the_corrected_clock():
    settings = short_config(readouts={"hot_cron": "0 8 * * *"}).settings
    midnight_utc = datetime(2027, 3, 1, tzinfo=UTC).timestamp()
    state = RunState(midnight_utc, computer_ahead_s=5 * 3600)
    schedule.mark_served(state, "cooled", midnight_utc)
    assert schedule.upcoming(settings, state)["hot"].time_utc == midnight_utc + 3 * 3600


def test_another_instrument_at_a_port_calls_the_operator():
    station, _ = fake_station()
    found = station.oven.fault(IdentityError("COM3: unit 1 lacks a Eurotherm's registers."))
    assert (found.cause, found.needs_operator) == ("wrong_instrument", True)
    assert "in place of the oven" in found.reason and "USB adapters" in found.reason


def test_a_clock_that_is_put_back_during_an_outage_does_not_hide_the_outage():
    resumed = RealClock(time.time() - 2 * 86_400, computer_ahead_s=THREE_DAYS_S)
    assert resumed.utc() == pytest.approx(time.time(), abs=5)


def test_a_lock_during_a_manual_read_out_loses_none_of_the_table(tmp_path, when, browser):
    def lock_and_hand_in(session):
        browser.lock(session)
        posting("table", values_v={"1": 0.7, "2": None, "3": None}, failed=["2", "3"])(session)

    when(in_phase("manual_readout", readouts=1), lock_and_hand_in)
    when(lambda session: session.state.readouts == 2, browser.unlock)
    run = rehearse(
        tmp_path, **BRIEF, instruments={"pulser": None}, readouts={"cooled_at_stress_hours": [0.1]}
    )
    assert run.state.tripped == {2, 3} and run.readouts[1].u_ce_sat_v.values[0] == 0.7

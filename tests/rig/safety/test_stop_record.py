"""The record of how a bench was left, written for a controller that cannot write it."""

from rig.records import RunState
from rig.safety.safe_state import Verdict
from rig.safety.stop_record import record_stop
from rig.store.journal_reader import read_journal
from tests.rig.safety.fakes import new_journal
from tests.rig.short_runs import short_config

SAFE = Verdict(0.5, True, ())


def recorded(folder, state, verdict):
    new_journal(folder, short_config().settings, state)
    record_stop(folder, lambda: 70.0, "guardian", "It died.", verdict, restart=False)
    with read_journal(folder) as journal:
        return journal.state(), journal.events()


def test_a_running_run_is_marked_as_stopped_and_keeps_its_hours(tmp_path):
    state, (event,) = recorded(tmp_path, RunState(5.0, "stress", stress_hours=3.5, bias="on"), SAFE)
    assert (state.phase, state.reason, state.outcome, state.stress_hours) == (
        "stopped",
        "It died.",
        None,
        3.5,
    )
    assert (state.bias, state.bias_removed_utc, state.verified_safe) == ("off", 70, True)
    assert (event.kind, event.message, event.device, event.time_utc) == ("guardian", "It died.", "", 70)
    assert event.detail == {"safe": True, "restart": False}


def test_a_finished_run_keeps_its_phase_and_reason(tmp_path):
    state, events = recorded(tmp_path, RunState(5.0, "finished", "Done.", "complete"), SAFE)
    assert (state.phase, state.reason, state.outcome, len(events)) == ("finished", "Done.", "complete", 1)


def test_a_bench_that_could_not_be_made_safe_is_recorded_so(tmp_path):
    live = Verdict(None, False, ("the bus cannot be measured",))
    state, (event,) = recorded(tmp_path, RunState(5.0, "stress", bias="on"), live)
    assert (state.bias, state.verified_safe, event.detail["safe"]) == ("unknown", False, False)

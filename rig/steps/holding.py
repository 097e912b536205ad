"""A hold: the bench is safe, no hours are counted, and the run waits for its cause to go."""

from dataclasses import replace

from rig.records import Hold
from rig.safety import release_rules
from rig.safety.interruptions import Holding
from rig.safety.safe_state import OVEN_STAYS_ON
from rig.steps.bias import secure
from rig.steps.idle_watch import IdleWatch
from rig.watching.command_desk import CommandDesk
from rig.watching.session import Session
from rig.watching.watch import Watch


def hold_until_released(session: Session, watch: Watch, desk: CommandDesk, hold: Hold) -> None:
    state, clock, recovery = session.state, session.clock, session.settings.recovery
    if state.hold_since_utc is None:  # Otherwise this is the same hold, after a restart.
        state.hold_since_utc = clock.utc()
        if not hold.needs_operator:
            state.automatic_holds = release_rules.recent_holds(
                recovery, state.automatic_holds, state.stress_hours
            )
            hold = release_rules.after_repeats(recovery, hold, len(state.automatic_holds))
        if hold.cause != "paused":  # What the operator accepted before does not cover a new fault.
            state.acknowledged = []
    # Stored first, so that a restart knows of it. Should that fail, the sequence makes the bench safe.
    state.hold, state.reason = hold, f"Making the bench safe. {hold.reason}"
    session.journal.commit()
    verdict = secure(session, watch)
    session.apply_corrections()
    if verdict.problems and hold.cause not in ("unsafe", "discharge") and not state.hold_is_logged:
        hold = replace(hold, reason=f"{hold.reason} {verdict}")
    elif verdict.operator_sets_oven and OVEN_STAYS_ON not in hold.reason:
        hold = replace(hold, reason=f"{hold.reason} {OVEN_STAYS_ON}")
    _announce(session, hold)

    def escalate(further: Hold) -> None:
        if state.hold and further.needs_operator and further.cause not in state.hold.causes:
            state.hold_is_logged = False
            _announce(session, state.hold.joined(further))

    idle = IdleWatch(session, watch, desk, secured=not verdict.problems)
    blocked_s = clock.now()
    while state.hold:
        try:
            idle.look()
            obstacle = idle.obstacle or session.journal_fault() or desk.restore_guardian()
            for finding in idle.findings:
                escalate(finding)
            state.obstacle = obstacle
            blocked_s = clock.now() if obstacle else blocked_s
            clear_s = None if obstacle else clock.now() - blocked_s
            if by := desk.operator_releases(state.hold, obstacle, clear_s):
                state.acknowledge_hold()
                _release(session, by)
            elif release_rules.ends_by_itself(recovery, state.hold, clear_s):
                _release(session, "With the bias off, no fault is seen")
            else:
                idle.rest(watch_door=not state.hold.needs_operator)
        except Holding as pause:
            escalate(pause.hold)


def _announce(session: Session, hold: Hold) -> None:
    state = session.state
    state.phase, state.reason, state.hold, state.finish_utc = "hold", hold.reason, hold, None
    state.waits_for_oven, state.obstacle = False, hold
    if not state.hold_is_logged:
        state.hold_is_logged = True
        session.journal.event("hold", hold.reason, cause=hold.cause, needs_operator=hold.needs_operator)
    session.journal.commit()


def _release(session: Session, why: str) -> None:
    message, detail = session.state.release_hold(why, session.clock.utc())
    session.journal.event("released", message, "", **detail)

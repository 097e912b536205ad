"""The read-out of a bench without a pulser: the operator takes it with an external tester."""

from datetime import UTC, datetime

from analysis.sources.run_format import Reading
from rig.safety.interruptions import require
from rig.steps.bias import remove_bias
from rig.steps.idle_watch import IdleWatch
from rig.steps.measuring import Findings
from rig.steps.readout import cool_under_bias, extra_hours_if_late, settle_at_reference, store
from rig.watching.command_desk import CommandDesk, Table
from rig.watching.session import Session
from rig.watching.watch import Watch

_REMIND_WITH_SHARE_LEFT = (0.5, 0.25, 0.1, 0.0)


def manual_readout(session: Session, watch: Watch, desk: CommandDesk) -> None:
    state, readouts = session.state, session.settings.readouts
    if not state.awaiting_table:
        cool_under_bias(session, watch)
        # Water would form on cold devices in the room, and in a humid chamber that cools uncontrolled.
        if (session.settings.is_cold or watch.humidity) and state.readouts:
            remove_bias(session, watch)
            settle_at_reference(session, watch)
    verdict = remove_bias(session, watch, heater_off=True)
    if not readouts.by_hand:
        store(session, "cooled", "none", Findings())
        return

    specified = [each.name for each in session.specification.parameter] if session.specification else []
    call = (
        f"A manual read-out is due at {state.stress_hours:.2f} stress hours. {verdict} Measure "
        f"{', '.join(specified or state.parameter_units) or 'the devices'} at "
        f"{readouts.reference_c:g} °C, put the "
        "devices back, close the door, and hand in the tester's file: on the page, or with "
        "`rig measure DIR --table FILE`."
    )
    reminders_utc = []
    if readouts.window_hours and state.stress_hours and state.bias_removed_utc:
        window_s = 3600 * readouts.window_hours
        ends_utc = state.window_ends_utc = state.bias_removed_utc + window_s
        call += f" The window for it closes at {datetime.fromtimestamp(ends_utc, UTC):%Y-%m-%d %H:%M} UTC."
        reminders_utc = [ends_utc - share * window_s for share in _REMIND_WITH_SHARE_LEFT]
    state.finish_utc, state.awaiting_table = None, True
    session.enter("manual_readout", call)
    session.journal.event("manual_readout", call)
    idle, since_s = IdleWatch(session, watch, desk), session.clock.now()
    while (table := desk.take_table(session.clock.now() - since_s)) is None:
        idle.look()
        # The door is meant to be open now, but whatever else may make the bench unsafe calls for help.
        require(idle.finding("supply_on") or idle.finding("over_temperature") or idle.finding("swapped"))
        if state.bias != "off":
            require(idle.finding("discharge") or idle.obstacle)
        if reminders_utc and session.clock.utc() >= reminders_utc[0]:
            reminders_utc = [at_utc for at_utc in reminders_utc if at_utc > session.clock.utc()]
            _remind(session)
        idle.rest(watch_door=False)
    _take_in(session, table)
    desk.confirm_table(table)


def _remind(session: Session) -> None:
    left_hours = ((session.state.window_ends_utc or 0.0) - session.clock.utc()) / 3600
    closes = f"closes in {left_hours:.1f} h" if left_hours > 0 else "has closed"
    extra_hours = extra_hours_if_late(session)
    message = f"The window for the manual read-out {closes}."
    cost = f" Missing it adds at least {extra_hours:g} h of stress." if extra_hours else ""
    session.journal.event("warning", message + cost, about="window", left_hours=left_hours)


def _take_in(session: Session, table: Table) -> None:
    state, findings = session.state, Findings()
    positions = {session.device(position): position for position in session.positions}
    for device, volts in table.values_v.items():
        if volts is not None:
            findings.u_ce_sat_v[positions[device]] = (volts, Reading.OK)
    for name, values in table.parameters.items():
        findings.parameters[name] = {positions[device]: value for device, value in values.items()}
    if table.temperature_c is not None:
        findings.temperatures_c.append(table.temperature_c)
    for position in sorted(session.connected()):
        if session.device(position) in table.failed:
            session.trip(position, "open", "the operator found it failed at a manual read-out")
    for device, kind, finding in table.doubts:
        session.journal.event("doubt", finding, device, doubt=kind)
    state.parameter_units = state.parameter_units | table.units
    state.awaiting_table, state.window_ends_utc = False, None
    store(session, "cooled", "manual", findings)

"""The read-outs. Each is stored whole or not at all, so one that is cut short is simply taken again."""

import math
from statistics import fmean

from analysis.sources.run_format import Reading
from analysis.wording import beside
from rig.recipe.schedule import mark_served, step_after
from rig.records import Column, Readout, Series
from rig.steps.bias import apply_bias, remove_bias
from rig.steps.humidity import dry
from rig.steps.i_ceo import read_i_ceo
from rig.steps.measuring import Findings, Measuring, is_wanted
from rig.steps.oven import cool_below, see_it_cool, set_oven, settle
from rig.steps.pulsing import Measured
from rig.store.run_file_builder import withdraw_open_leads
from rig.watching.session import Session
from rig.watching.watch import Watch

_EXTRA_STRESS_FOR_EACH_HOURS = 168.0


def hot_readout(session: Session, watch: Watch) -> None:
    profile = session.settings.profile
    session.enter("readout", "Hot read-out: the bias is off while each device is pulsed.")
    remove_bias(session, watch)
    findings = Measuring(session, watch, profile.temperature_c, profile.temperature_tolerance_c, False).run()
    store(session, "hot", "hot", findings)


def cooled_readout(session: Session, watch: Watch) -> None:
    settings = session.settings
    reference_c, tolerance_c = settings.readouts.reference_c, settings.protection.reference_tolerance_c
    cool_under_bias(session, watch)
    remove_bias(session, watch)
    if session.state.found_empty and not session.state.readouts:
        # An earlier try at the baseline was cut short, and those devices may have been seated since.
        session.state.found_empty = []
        session.read_record()
    settle_at_reference(session, watch)
    session.enter(
        "readout", f"{'Cooled' if session.state.readouts else 'Baseline'} read-out: pulsing each device."
    )
    findings = Measuring(session, watch, reference_c, tolerance_c, True).run()
    if is_wanted(session, settings.readouts.i_ceo):
        read_i_ceo(session, watch, findings)
    store(session, "cooled", "cooled", findings)


def settle_at_reference(session: Session, watch: Watch) -> None:
    readouts, tolerance_c = session.settings.readouts, session.settings.protection.reference_tolerance_c
    settle(session, watch, readouts.reference_c, tolerance_c, readouts.settle_s, ("settling", "settling"))
    if session.state.readouts:  # A hold may have cut the drying short.
        dry(session, watch)


def cool_under_bias(session: Session, watch: Watch) -> None:
    """Heat without bias would anneal away the very drift that is to be measured."""
    settings = session.settings
    below_c = settings.readouts.remove_bias_below_c
    if not session.state.readouts:
        return
    if watch.bias.wanted is None:  # After a hold or a restart, the last reading may be old.
        watch.sample()
    if watch.humidity and watch.oven.setpoint_c is not None:
        session.enter("cooling", "Lowering the humidity for a read-out.")
        dry(session, watch)
    if not _is_above(watch, below_c):
        return
    under_bias = " under bias" if watch.bias.wanted else ""
    session.enter("cooling", f"Cooling{under_bias} to {below_c:g} °C for a read-out.")
    set_oven(session, watch, settings.readouts.reference_c, ramp_c_per_min=0)
    if watch.bias.wanted is None:
        see_it_cool(session, watch)
        # A restart may have lifted a hold for over-temperature.
        if (watch.oven.temperature_c or 0.0) > settings.top_of_band_c:
            cool_below(session, watch, settings.top_of_band_c)
        dry(session, watch)
    if _is_above(watch, below_c):  # They may have cooled meanwhile, and a bias would restart the window.
        apply_bias(session, watch, settings.profile.bias_v)
    if watch.bias.wanted:
        session.enter("cooling", f"Cooling under bias to {below_c:g} °C for a read-out.")
    cool_below(session, watch, below_c)


def _is_above(watch: Watch, limit_c: float) -> bool:
    return max(watch.oven.temperature_c or 0.0, watch.oven.devices_c or 0.0) > limit_c


def store(session: Session, series: Series, kind: str, findings: Findings) -> None:
    state, now_utc = session.state, session.clock.utc()
    out = dict.fromkeys(state.tripped, Reading.ISOLATED)
    out |= dict.fromkeys([*session.settings.devices.empty, *state.found_empty], Reading.EMPTY)

    def column(found: dict[int, Measured]) -> Column:
        cells = [
            (None, out[at]) if at in out else found.get(at, (None, Reading.NOT_MEASURED))
            for at in session.positions
        ]
        return Column([value for value, _ in cells], [int(status) for _, status in cells])

    if not state.readouts:
        state.baseline_reference_v, state.bias_removed_utc = findings.reference_v, now_utc
    gain = (
        findings.reference_v
        and state.baseline_reference_v
        and findings.reference_v / state.baseline_reference_v
    )
    removed_utc = state.bias_removed_utc if state.stress_hours else None
    readout = Readout(
        kind=kind,
        time_utc=now_utc,
        stress_hours=state.stress_hours,
        temperature_c=fmean(findings.temperatures_c) if findings.temperatures_c else None,
        off_bias_s=now_utc - removed_utc if removed_utc else None,
        equivalent_hours=session.count.hours.equivalent.tolist(),
        u_ce_sat_v=column(findings.u_ce_sat_v),
        h21e=column(findings.h21e),
        i_ceo_a=column(findings.i_ceo_a),
        curve_currents_a=list(findings.curve_v),
        curve_v=[column(found) for found in findings.curve_v.values()],
        uncertainty_v=[findings.uncertainty_v.get(at) or None for at in session.positions],
        reference_gain=gain,
        closings=findings.closings,
        parameters={
            name: [found.get(at) for at in session.positions] for name, found in findings.parameters.items()
        },
    )
    unfed = session.count.without_current
    # A lead that came off in the cold, where no check could see it, leaves almost none of the baseline.
    first_a = session.baseline.i_ceo_a.values if session.baseline else []
    lost_share = session.settings.protection.lost_below_pct / 100
    noise_a = session.settings.noise_by_position(state.fine_noise_a)
    unfed += [
        position
        for position, (then_a, now_a) in enumerate(zip(first_a, readout.i_ceo_a.values, strict=False), 1)
        if then_a is not None
        and now_a is not None
        and max(now_a, noise_a[position - 1]) < lost_share * then_a
    ]
    withdraw_open_leads(readout.i_ceo_a, unfed, noise_a)
    if not state.readouts:
        session.baseline = readout
    elif series == "hot":
        session.last_hot = readout
    session.count.add_readout(readout.was_read)
    state.readouts += 1
    state.asked_about, state.asked_about_unread = [], []
    state.closing_scatter_v = findings.scatter_v or state.closing_scatter_v
    late = _judge_window(session, readout)
    mark_served(state, series, now_utc)
    if series == "cooled":
        step = step_after(session.settings, state.served_stress_hours["cooled"])
        # The step is stored with the read-out, so no restart can find one without the other.
        if step != state.step:
            state.begin_step(step)
    session.journal.readout(readout)
    stressed_v = [
        v for at, v in enumerate(readout.u_ce_sat_v.values) if v is not None and session.in_test[at]
    ]
    read = {at for found in findings.parameters.values() for at in found if session.in_test[at - 1]}
    what = f", mean U_CE,sat {fmean(stressed_v) * 1e3:.0f} mV" if stressed_v else ""
    what += f", {', '.join(findings.parameters)}" if findings.parameters else ""
    title = f"{kind.capitalize()} read-out at {state.stress_hours:.2f} stress hours"
    message = f"{title}: {max(len(stressed_v), len(read))} devices{what}."
    if kind == "none":
        message = f"No read-out is taken at {state.stress_hours:.2f} stress hours (readouts.by_hand = false)."
    session.journal.event("readout", message, series=kind, number=state.readouts)
    if late:
        session.journal.event("window", late[0], extra_hours=late[1])


def extra_hours_if_late(session: Session) -> float:
    """None are added after the planned end, or a window that cannot be kept would never let a run finish."""
    served_hours = session.state.served_stress_hours.get("cooled", 0.0)
    was_over = served_hours >= session.settings.profile.stress_hours - 1e-6
    return 0.0 if was_over else session.settings.readouts.missed_window_extra_hours


def _judge_window(session: Session, readout: Readout) -> tuple[str, float] | None:
    """Drift anneals while the devices wait, so a read-out that came too late costs more stress."""
    readouts, off_hours = session.settings.readouts, (readout.off_bias_s or 0.0) / 3600
    if not 0 < readouts.window_hours < off_hours:
        return None
    turns = math.ceil((off_hours - readouts.window_hours) / _EXTRA_STRESS_FOR_EACH_HOURS)
    extra_hours = turns * extra_hours_if_late(session)
    session.state.extra_stress_hours += extra_hours
    since = "the bias came off" if session.settings.profile.bias_v else "the end of the stress"
    message = (
        f"The read-out ended {beside(off_hours, readouts.window_hours)} h after {since}; "
        f"{readouts.window_hours:g} h are allowed."
    )
    return message + (f" The stress is longer by {extra_hours:g} h." if extra_hours else ""), extra_hours

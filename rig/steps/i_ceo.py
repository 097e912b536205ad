"""Reads I_CEO. No pulser reaches that voltage, so the bias supply and the sense resistors measure it."""

import math

import numpy as np

from analysis.sources.run_format import Reading
from rig.safety import thresholds
from rig.safety.bias_rules import Floors
from rig.safety.device_rules import Currents
from rig.safety.wording import positions_text
from rig.steps.bias import apply_bias, remove_bias
from rig.steps.measuring import Findings
from rig.watching import flags
from rig.watching.fine_reader import FineReader
from rig.watching.session import Session
from rig.watching.watch import Watch


def read_i_ceo(session: Session, watch: Watch, findings: Findings) -> None:
    voltage_v = session.settings.i_ceo_voltage_v
    if watch.devices is None or not session.connected():
        return
    if why_not := thresholds.why_no_i_ceo(session.settings):
        session.journal.event("warning", why_not, about="i_ceo")
        return
    session.enter("readout", f"Reading I_CEO at {voltage_v:g} V.")
    apply_bias(session, watch, voltage_v, to_measure=True)
    watch.sample()
    read = _read_undisturbed(session, watch, watch.devices.fine)
    if conducting := watch.devices.leakage.isolation.known_to_conduct:
        message = (
            f"I_CEO is not stored, because a failed device still conducts at {positions_text(conducting)}. "
            "Its current would add to every reading. Take it out before the next read-out."
        )
        session.journal.event("warning", message, about="i_ceo")
    elif read is None:
        minutes = thresholds.I_CEO_WAITS_S / 60
        message = (
            f"I_CEO is not stored, because the currents did not settle in {minutes:g} min. "
            "A device may be breaking down again and again. Check the flagged devices."
        )
        session.journal.event("warning", message, about="i_ceo")
    else:
        _keep(session, watch, findings, *read)
    remove_bias(session, watch)


def _keep(session: Session, watch: Watch, findings: Findings, currents_a: Currents, floor: Floors) -> None:
    for position in sorted(session.connected()):
        current_a = float(currents_a[position - 1])
        findings.i_ceo_a[position] = (
            (current_a, Reading.OK) if math.isfinite(current_a) else (None, Reading.OVERLOAD)
        )
    watch.check_bench()
    read_a = np.where(session.in_test & np.isfinite(currents_a), currents_a, np.nan)
    is_baseline = not session.state.readouts
    for finding in flags.find_outliers(read_a, floor.verified_a, session.lots, is_baseline=is_baseline):
        session.flag(finding)


def _read_undisturbed(session: Session, watch: Watch, fine: FineReader) -> tuple[Currents, Floors] | None:
    until_s = session.clock.now() + thresholds.I_CEO_WAITS_S
    while session.clock.now() < until_s:
        currents_a = fine.read(session.in_test) if fine.can_read else None
        if currents_a is not None and (floor := fine.floors(currents_a)):
            return currents_a, floor
        watch.wait()
    return None

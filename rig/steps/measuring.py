"""Measures every device, and the reference, with the pulser. No lone reading decides anything."""

import math
from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from statistics import fmean, median

from analysis.qualification.rules import too_near_to_call
from analysis.sources.run_format import Reading
from rig.recipe.values import When
from rig.records import Closing, Readout
from rig.safety import readout_rules, thresholds
from rig.safety.interruptions import Holding
from rig.safety.wording import positions_text
from rig.steps.oven import await_band
from rig.steps.pulsing import Measured, Pulsing
from rig.watching.session import Session
from rig.watching.watch import Watch

_SPARE_CLOSINGS = 3
_NEAR_LIMIT_CLOSINGS = 12
_REFERENCE_CLOSINGS = {True: 12, False: 4}
"""By whether the read-out is cooled: a hot one keeps the bias off, and is kept short."""
_REFERENCE_WITHIN = 0.1


@dataclass
class Findings:
    """By position."""

    u_ce_sat_v: dict[int, Measured] = field(default_factory=dict)
    uncertainty_v: dict[int, float] = field(default_factory=dict)
    h21e: dict[int, Measured] = field(default_factory=dict)
    i_ceo_a: dict[int, Measured] = field(default_factory=dict)
    curve_v: dict[float, dict[int, Measured]] = field(default_factory=dict)
    parameters: dict[str, dict[int, float]] = field(default_factory=dict)
    temperatures_c: list[float] = field(default_factory=list)
    closings: list[Closing] = field(default_factory=list)
    reference_v: float | None = None
    scatter_v: float | None = None


def is_wanted(session: Session, when: When) -> bool:
    return when == "cooled" or (when == "baseline" and not session.state.readouts)


class Measuring:
    def __init__(
        self, session: Session, watch: Watch, wanted_c: float, tolerance_c: float, cooled: bool
    ) -> None:
        self._session, self._watch, self._band, self._cooled = session, watch, (wanted_c, tolerance_c), cooled
        self._readouts, self._pulsing = session.settings.readouts, Pulsing(session)
        self._findings = Findings()
        self._closings: dict[int, list[Closing]] = {}
        self._found: dict[int, list[str | None]] = {}
        """What each closing of a position found: a kind of failure, or None."""
        self._failures: dict[int, str] = {}
        self._pulser_is_proven = True
        self._rest_with_v: dict[int, float] = {}
        """The reading of the closing in which a device's curve and gain were taken."""

    def run(self) -> Findings:
        session, findings, state = self._session, self._findings, self._session.state
        positions = sorted(session.connected() | set(session.settings.devices.controls))
        # Every later limit on a change is measured from the baseline, so that is worth more closings.
        repeats = self._readouts.closings * (2 if session.specification and not state.readouts else 1)
        wanted = repeats if self._cooled else 1
        for position in positions:
            self._take(position, wanted)
        self._try_unread_devices_again(wanted)
        good = [at for at in positions if self._values_v(at)]
        if not self._cooled:
            changes_v = {at: self._values_v(at)[0] - _earlier_v(session.last_hot, at) for at in good}
            for position in sorted(readout_rules.unlikely(changes_v, state.closing_scatter_v or 0.0)):
                self._take(position, 2)
        findings.reference_v = self._reference_v()
        findings.scatter_v = self._scatter_v(good)
        for position in positions:
            self._decide(position)
        self._pulsing.finish()
        self._watch.sample()
        self._ask_if_many(positions)
        self._act_on_failures()
        findings.closings = [closing for found in self._closings.values() for closing in found]
        return findings

    def _values_v(self, position: int) -> list[float]:
        return [closing.voltage_v for closing in self._closings[position] if closing.status == Reading.OK]

    def _take(self, position: int, wanted: int) -> None:
        """Close the relay until there are so many good readings, or too many bad ones."""
        closings = self._closings.setdefault(position, [])
        found, bad_closings = self._found.setdefault(position, []), 0
        while len(self._values_v(position)) < wanted and bad_closings < thresholds.FAILURE_CLOSINGS:
            self._before_a_closing()
            with self._pulsing.at(position):
                closing = self._pulsing.saturation(self._readouts.collector_a)
                failure = self._pulsing.failure(closing)
                if failure or closing.status != Reading.OK:
                    bad_closings += 1
                    closing = replace(closing, status=closing.status or int(Reading.NOT_MEASURED))
                elif self._wants_the_rest and position not in self._rest_with_v:
                    self._take_the_rest(position)
                    self._rest_with_v[position] = closing.voltage_v
            closings.append(closing)
            found.append(failure)
        if failure := readout_rules.failure(found):
            self._failures[position] = failure

    def _try_unread_devices_again(self, wanted: int) -> None:
        """A loose lead makes a good device look open. So the pulser must work just before and just after."""
        if unread := [
            at for at in self._closings if not self._values_v(at) and self._failures.get(at) != "short"
        ]:
            worked_before = self._pulser_works()
            for position in unread:
                self._failures.pop(position, None)
                self._take(position, wanted)
            self._pulser_is_proven = worked_before and self._pulser_works()

    def _pulser_works(self) -> bool:
        """Good devices show that best, because only they need the base lead too."""
        session = self._session
        witnesses = [at for at in self._closings if self._values_v(at)]
        if not witnesses:
            witnesses = [at for at, failure in self._failures.items() if failure == "short"]
            witnesses += [len(session.positions) + 1] if session.settings.wiring.reference_ohm else []
        for position in islice(cycle(witnesses), thresholds.FAILURE_CLOSINGS):
            self._before_a_closing()
            with self._pulsing.at(position):
                reading = self._pulsing.fire(thresholds.PROBE_A, thresholds.PROBE_A)
            if readout_rules.carries_probe(reading):
                return True
        return False

    def _before_a_closing(self) -> None:
        self._watch.tick()
        await_band(self._session, self._watch, *self._band)
        if self._session.station.measures_temperature:
            self._findings.temperatures_c.append(self._watch.oven.devices_c or 0.0)

    @property
    def _wants_the_rest(self) -> bool:
        has_curve = bool(self._readouts.curve_currents_a) and not self._session.state.readouts
        return self._cooled and (has_curve or is_wanted(self._session, self._readouts.h21e))

    def _drop_the_rest(self, position: int) -> None:
        """A closing that is set aside takes with it all that was measured through it."""
        self._rest_with_v.pop(position, None)
        for found in (self._findings.h21e, *self._findings.curve_v.values()):
            found.pop(position, None)

    def _take_the_rest(self, position: int) -> None:
        session, findings = self._session, self._findings
        for current_a in [] if session.state.readouts else sorted(set(self._readouts.curve_currents_a)):
            point = self._pulsing.saturation(current_a)
            measured = point.voltage_v if point.status == Reading.OK else None, Reading(point.status)
            findings.curve_v.setdefault(current_a, {})[position] = measured
        if is_wanted(session, self._readouts.h21e):
            findings.h21e[position] = self._pulsing.gain(self._readouts.collector_a)

    def _scatter_v(self, positions: list[int]) -> float | None:
        """This read-out's own, averaged with the earlier ones': a small lot gives only a rough one."""
        before_v = self._session.state.closing_scatter_v
        found_v = readout_rules.scatter_v(map(self._values_v, positions)) if self._cooled else None
        if found_v is None or before_v is None:
            return before_v if found_v is None else found_v
        return math.sqrt((found_v**2 + before_v**2) / 2)

    def _decide(self, position: int) -> None:
        findings, closings = self._findings, self._closings[position]
        scatter_v, spare = findings.scatter_v or 0.0, _SPARE_CLOSINGS
        while values_v := self._values_v(position):
            agree = readout_rules.agreeing(values_v, scatter_v)
            used_v = [value_v for value_v, used in zip(values_v, agree or [], strict=False) if used]
            if not used_v:
                spare -= 1
            elif self._rest_with_v.get(position, used_v[0]) not in used_v:
                self._drop_the_rest(position)
                if spare == 0:  # The reading itself stands.
                    continue
                spare -= 1
            elif len(closings) >= _NEAR_LIMIT_CLOSINGS or not self._is_near_a_limit(position, used_v):
                findings.u_ce_sat_v[position] = (fmean(used_v), Reading.OK)
                findings.uncertainty_v[position] = scatter_v / math.sqrt(len(used_v))
                _mark_used(closings, used_v)
                self._note_retaken(position, fmean(used_v))
                return
            if spare < 0:
                self._drop_the_rest(position)
                findings.u_ce_sat_v[position] = (None, Reading.NOT_MEASURED)
                device = self._session.device(position)
                message = (
                    f"The readings of device {device} do not agree, so none is used. Check its contacts."
                )
                self._session.journal.event("warning", message, device, about="contact")
                return
            self._take(position, len(values_v) + 1)
        findings.u_ce_sat_v[position] = (None, Reading(closings[-1].status))

    def _is_near_a_limit(self, position: int, values_v: list[float]) -> bool:
        session, findings = self._session, self._findings
        if not (self._cooled and session.specification and findings.scatter_v):
            return False
        gain = (findings.reference_v or 0.0) / (session.state.baseline_reference_v or math.inf) or 1.0
        first_v = _earlier_v(session.baseline, position)
        uncertainties_v = session.baseline.uncertainty_v if session.baseline else []
        return too_near_to_call(
            session.specification,
            "u_ce_sat",
            None if math.isnan(first_v) else first_v,
            fmean(values_v) / gain,
            (uncertainties_v[position - 1] if uncertainties_v else None) or 0.0,
            findings.scatter_v / math.sqrt(len(values_v)),
        )

    def _note_retaken(self, position: int, value_v: float) -> None:
        if aside := [closing for closing in self._closings[position] if not closing.used]:
            device = self._session.device(position)
            odd = [f"{c.voltage_v * 1e3:.0f} mV" if c.status == Reading.OK else "no reading" for c in aside]
            gave = ", ".join(dict.fromkeys(odd))
            message = f"Device {device} gave {gave}, and {value_v * 1e3:.0f} mV at the other tries."
            self._session.journal.event("retaken", message, device, set_aside_v=[c.voltage_v for c in aside])

    def _reference_v(self) -> float | None:
        session, current_a = self._session, self._readouts.collector_a
        if (ohm := session.settings.wiring.reference_ohm) is None:
            return None
        position = len(session.positions) + 1
        closings = self._closings[position] = []
        for _ in range(_REFERENCE_CLOSINGS[self._cooled]):
            self._before_a_closing()
            with self._pulsing.at(position):
                closings.append(self._pulsing.reading(current_a, 0.0))
        values_v = self._values_v(position)
        if (
            2 * len(values_v) > len(closings)
            and abs(median(values_v) / (ohm * current_a) - 1) < _REFERENCE_WITHIN
        ):
            allowed_v = max(
                6 * 1.4826 * median(abs(v - median(values_v)) for v in values_v), 0.02 * median(values_v)
            )
            used_v = [value_v for value_v in values_v if abs(value_v - median(values_v)) <= allowed_v]
            _mark_used(closings, used_v)
            return fmean(used_v)
        found = f"reads {median(values_v) / current_a:.3g} Ω" if values_v else "gives no reading"
        outcome = (
            "This read-out is not corrected."
            if session.state.baseline_reference_v
            else "Without it at the baseline, no read-out of this run is corrected."
        )
        message = (
            f"The reference resistor at position {position} {found}, for wiring.reference_ohm = {ohm:g}. "
            f"{outcome}"
        )
        session.journal.event("warning", message, about="reference")
        return None

    def _ask_if_many(self, positions: list[int]) -> None:
        """Many failures or missing readings at once may be a fault of the bench, so a person must look."""
        session, state, connected = self._session, self._session.state, len(self._session.connected())
        if unread := [at for at in positions if at not in self._failures and not self._values_v(at)]:
            finding = readout_rules.undelivered(self._readouts, unread, self._closings[unread[0]][-1])
            # A baseline that is missing can never be taken again, so the operator cannot accept that.
            no_baseline = not state.readouts and not any(map(self._values_v, session.connected()))
            if no_baseline or readout_rules.needs_a_look(unread, state.asked_about_unread, connected):
                state.asked_about_unread = sorted({*state.asked_about_unread, *unread})
                raise Holding(readout_rules.many_unread(finding))
        if failed := [at for at in self._failures if session.in_test[at - 1]]:
            if not self._pulser_is_proven and any(self._failures[at] != "short" for at in failed):
                raise Holding(readout_rules.PULSER_UNPROVEN)
            if readout_rules.needs_a_look(failed, state.asked_about, connected):
                state.asked_about = sorted({*state.asked_about, *failed})
                raise Holding(readout_rules.many_failed(failed))
        if unread:
            session.journal.event("warning", f"{finding} Those readings are not used.", about="currents")
        if not state.readouts and any(found[0].base_a is None for found in self._closings.values()):
            message = (
                "This pulser does not measure its base current, "
                "so that current is not verified in any reading."
            )
            session.journal.event("warning", message, about="currents")

    def _act_on_failures(self) -> None:
        session, state = self._session, self._session.state
        failures = {at: failure for at, failure in self._failures.items() if session.in_test[at - 1]}
        for position in self._failures.keys() - failures.keys():
            device = session.device(position)
            message = f"The control {device} reads {self._failures[position]}."
            session.journal.event("warning", message, device, about="control")
        if empty := [at for at, failure in failures.items() if failure == "empty" and not state.readouts]:
            state.found_empty += empty
            session.count.add_empty(empty)
            message = (
                f"No device answers at {positions_text(empty)}. That counts as an empty socket, "
                "and not as a failure."
            )
            session.journal.event("warning", message, about="empty", positions=empty)
        for position in sorted(failures.keys() - set(empty)):
            short = failures[position] == "short"
            meaning = "it conducts with no base drive" if short else "it takes no current from the pulser"
            cause = "short" if short else "open"
            session.trip(
                position, cause, f"{meaning} ({cause} circuit)", confirming_pulses=thresholds.FAILURE_CLOSINGS
            )


def _earlier_v(readout: Readout | None, position: int) -> float:
    """NaN if there is no such reading."""
    value_v = readout.u_ce_sat_v.values[position - 1] if readout else None
    return math.nan if value_v is None else value_v


def _mark_used(closings: list[Closing], used_v: list[float]) -> None:
    closings[:] = [
        replace(each, used=each.status == Reading.OK and each.voltage_v in used_v) for each in closings
    ]

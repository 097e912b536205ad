"""Scans the devices, and carries out what `rig.safety.device_rules` decides."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drivers import SupplyReading
from rig.safety import current_rules, device_rules
from rig.safety.device_rules import Currents, ReadAgain, Scan, Suspect, TripDevice
from rig.safety.interruptions import require
from rig.safety.scanners import FINE_CHUNK, Scanners
from rig.watching import flags
from rig.watching.bias_state import BiasState
from rig.watching.isolation_watch import IsolationWatch
from rig.watching.session import Session


class LeakageWatch:
    def __init__(
        self, session: Session, scanners: Scanners, bias: BiasState, read_supply: Callable[[], SupplyReading]
    ) -> None:
        self._session, self._scanners, self._bias, self._read_supply = session, scanners, bias, read_supply
        self._is_wired = np.isin(session.positions, list(session.settings.devices.stressed))
        self.restart()

    def restart(self) -> None:
        """After a break in the bias, earlier scans say nothing."""
        self.last: Scan | None = None
        self.has_suspect = False
        """The last scan found a device above its limit, whose surge may not have passed yet."""
        self.has_high_reading = False
        """The last scan tripped a device, or found a large current that may not stay on the bus."""
        self.is_unfinished = False
        """The last scan left something that the next one should settle at once."""
        self._history: list[Scan] = []
        self._tripped_at_a: dict[int, float] = {}
        """The readings that tripped devices since the last sample."""
        self.isolation = IsolationWatch(self._session, self._scanners)

    def scan(self, before: SupplyReading, total_stepped: bool) -> SupplyReading:
        """Read every position and act on it. Returns the supply's reading after the scan."""
        session, bias, was_rising = self._session, self._bias, self._bias.is_rising
        age_s, currents_a = bias.age_s, np.where(self._is_wired, self._scanners.read_all(), np.nan)
        after = self._read_supply()
        if not after.on:  # The readings are then of a falling bus.
            return after
        scan = self.last = Scan(
            age_s,
            currents_a,
            session.in_test,
            (before.voltage_v, after.voltage_v),
            (before.current_a, after.current_a),
            (before.current_limited, after.current_limited),
            channels_v=channels.driver.voltages_v if (channels := session.station.channels) else (),
            return_ohm=session.header.return_ohm,
            sense_ohms=session.settings.sense_ohms,
        )
        was_opening = self.isolation.relay_is_opening
        self.isolation.check(scan, bias.limits, was_rising)
        self.is_unfinished = self.isolation.relay_is_opening
        over_a = np.abs(currents_a[device_rules.is_over_limit(scan, bias.limits)])
        self.has_suspect = len(over_a) > 0
        # Noise can pass a limit of a few microamperes, and so small a current disturbs no other reading.
        self.has_high_reading = bool((over_a > bias.limits.harmless_a).any()) or self.isolation.is_undecided
        suspects = device_rules.over_limit(scan, self._history, bias.limits)
        if suspects and bias.limits.has_channels:
            self._ask_if_many({each.position for each in suspects})
        if not was_rising:
            suspects += device_rules.running_away(scan, self._history, bias.limits, session.fast_floor_a)
            self._history = device_rules.remembered(self._history, scan, bias.limits)
        if suspects:
            chosen = device_rules.to_decide_now(suspects, was_opening, FINE_CHUNK)
            self.is_unfinished |= len(chosen) < len(suspects)
            self._decide(chosen, scan, total_stepped)
        return after

    def present_readings(self) -> Currents | None:
        """The last scan, with NaN for isolated devices."""
        if self.last is None:
            return None
        currents_a = np.where(self.last.in_test, self.last.currents_a, np.nan)
        for position in self.isolation.known_to_conduct:
            currents_a[position - 1] = self.last.currents_a[position - 1]
        return currents_a

    def take_readings(self) -> Currents | None:
        """For a sample: the same, with the readings that have tripped devices since the last sample."""
        currents_a = self.present_readings()
        while currents_a is not None and self._tripped_at_a:
            position, current_a = self._tripped_at_a.popitem()
            currents_a[position - 1] = current_a
        return currents_a

    def _ask_if_many(self, over: set[int]) -> None:
        state = self._session.state
        many = device_rules.many_channels_at_once(over, state.asked_about, int(self._session.in_test.sum()))
        if many:
            state.asked_about = sorted(over.union(state.asked_about))
        require(many)

    def _decide(self, waiting: list[Suspect], scan: Scan, total_stepped: bool) -> None:
        confirmed: list[tuple[Suspect, str]] = []
        while waiting:
            again, fine = [], False
            for suspect in waiting:
                match device_rules.confirm(suspect):
                    case ReadAgain() as decision:
                        again.append(suspect)
                        fine = decision.fine
                    case TripDevice() as decision:
                        confirmed.append((suspect, decision.message))
                    case _ if suspect.cause == "over_limit":
                        self._note_brief_excess(suspect, total_stepped)
            waiting = self._read_again(again, fine)
        if confirmed:
            require(current_rules.scanner_disagrees(scan, self._session.state.balance, self._bias.limits))
        for suspect, message in confirmed:
            self._trip(suspect, message)

    def _read_again(self, suspects: list[Suspect], fine: bool) -> list[Suspect]:
        if not suspects:
            return []
        read_a = self._scanners.read([each.position for each in suspects], fine).tolist()
        return [replace(each, readings_a=(*each.readings_a, read_a[each.position - 1])) for each in suspects]

    def _trip(self, suspect: Suspect, message: str) -> None:
        if suspect.cause == "over_limit" and suspect.threshold_a < self._bias.limits.device_a:
            message += ", which is lower than usual because the supply is at its current limit"
        readings_a = [reading if math.isfinite(reading) else "overload" for reading in suspect.readings_a]
        self._session.trip(
            suspect.position, suspect.cause, message, readings_a=readings_a, limit_a=suspect.threshold_a
        )
        self._tripped_at_a[suspect.position] = suspect.readings_a[0]
        self._bias.let_rise()  # It may have pulled the bus down.
        self.is_unfinished = self.has_high_reading = True

    def _note_brief_excess(self, suspect: Suspect, total_stepped: bool) -> None:
        """One reading may be noise. It is flagged if the supply saw it too, or if it has happened before."""
        seen_before = self._session.state.seen_over_limit
        if total_stepped or suspect.position in seen_before:
            self._session.flag(
                flags.intermittent(suspect.position, suspect.readings_a[0], suspect.threshold_a)
            )
        else:
            seen_before.append(suspect.position)

"""Acts on too much leakage: takes a second look at a suspect, isolates it, and proves that it is isolated."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from drivers import SupplyReading
from rig.records import Hold
from rig.safety import device_rules
from rig.safety.device_rules import Scan
from rig.safety.interruptions import Holding
from rig.safety.scanners import FINE_CHUNK, Scanners
from rig.store.ledger import PROVEN, UNPROVEN
from rig.watching.bias_state import BiasState
from rig.watching.session import Session
from rig.watching.wording import amperes

_HUNT_CHUNK = 20
_CONFIRMATIONS = 2
_WITNESSES = 3
_RELEASE_WITHIN_S, _RELEASE_LOOK_S = 1.5, 0.05
_MAY_STILL_FALL_S = 600.0
"""For so long after the bias came on, a leakage that is falling is given time."""
_FALL_SHOWS_IN_S = 10.0

Evidence = dict[int, list[float]]


class LeakageWatch:
    def __init__(
        self, session: Session, scanners: Scanners, bias: BiasState, read_supply: Callable[[], SupplyReading]
    ) -> None:
        self._session, self._scanners, self._bias, self._read_supply = session, scanners, bias, read_supply
        self._protection = session.settings.protection
        self._limit_a = self._protection.leakage_limit_ua * 1e-6
        self.window = device_rules.Window(self._protection.rise_window_s)
        self._unstored_a: dict[int, float] = {}
        """The readings that tripped devices in a hunt. The next scan carries them into the telemetry."""
        self._lot_siemens: float | None = None
        self._ordinary_a: Scan = np.empty(0)
        self._is_ordinary: NDArray[np.bool_] = np.empty(0, bool)
        """At the last scan: far from a short's current, and no overload."""
        self.suspects: dict[int, tuple[float, float]] = {}
        """Over the limit since the bias came on, and perhaps still settling: when, and its siemens."""
        self.stuck_since_s: dict[int, float] = {}
        """Tripped positions that still conduct."""

    @property
    def lot_a(self) -> float | None:
        """What the devices in the test drew at the last scan, overloads apart."""
        return None if self._lot_siemens is None else self._lot_siemens * self._bias.bus_v

    def restart(self) -> None:
        """After a break in the bias, earlier scans say nothing."""
        self._lot_siemens = None
        for memory in (self.window, self._unstored_a, self.suspects, self.stuck_since_s):
            memory.clear()

    def hunt(self) -> None:
        """Find what raised the total current, a few channels at a time so as to act on the first hit."""
        if self._lot_siemens is None:
            before = len(self._session.state.trips)
            scan = self.scan()
            tripped = [trip.position for trip in self._session.state.trips[before:]]
            self._unstored_a |= {at: float(scan[at - 1]) for at in tripped}
            return
        tripped = []
        for positions in self._scanners.rounds(_HUNT_CHUNK):
            scan = self._scanners.read(positions)
            found = self._trip_over_limit(scan)
            self._unstored_a |= {at: float(scan[at - 1]) for at in found}
            tripped += found
        self.verify_isolation(tripped)

    def scan(self) -> Scan:
        """Read every position and act on the absolute limit. Those out of the test come back as NaN."""
        session, read = self._session, self._scanners.read_all()
        scan = np.where(session.in_test, read, np.nan)
        self._is_ordinary = np.abs(scan) < max(self._bias.short_a / 2, self._limit_a)
        self._ordinary_a = np.where(self._is_ordinary, scan, 0.0)
        self._lot_siemens = float(self._ordinary_a.sum()) / max(self._bias.bus_v, 1.0)
        known = list(session.state.trips)
        self.verify_isolation(self._trip_over_limit(scan))
        for trip in known:
            at = trip.position
            if not trip.isolated or abs(read[at - 1]) > session.floor_a or at in self.stuck_since_s:
                scan[at - 1] = read[at - 1]
                self._judge_isolation(at)
        while self._unstored_a:
            position, reading_a = self._unstored_a.popitem()
            scan[position - 1] = reading_a
        return scan

    def judge_rise(self, scan: Scan) -> None:
        """The rule that needs steady temperature and voltage."""
        session, earlier = self._session, self.window.earliest()
        scan = np.where(session.in_test, scan, np.nan)
        self.window.add(session.clock.now(), scan)
        floor_a, factor = session.floor_a, self._protection.rise_factor
        # The lot's own change only ever widens a limit, so it is rarely worth working out.
        if earlier is None or not np.count_nonzero(scan > np.maximum(earlier, floor_a) * factor):
            return
        limits_a = device_rules.risen_above_a(scan, earlier, floor_a, factor)
        known = (session.ledger.proof == PROVEN) | (session.ledger.proof == UNPROVEN)
        if suspects := _evidence(scan, known & (scan > limits_a)):
            confirmed = self._confirm(suspects, limits_a, fine=True)
            for position, readings_a in confirmed.items():
                self._trip(position, "rising", "has risen quickly past", readings_a, limits_a[position - 1])
            self.verify_isolation(list(confirmed))

    def verify_isolation(self, positions: Sequence[int]) -> None:
        """A relay board reports its coil, so only the current proves that the contact is open."""
        if not positions:
            return
        self._bias.let_rise()  # They may have sagged the bus.
        clock = self._session.clock
        until_s = clock.now() + (_RELEASE_WITHIN_S if self._session.station.switch else 0.0)
        waiting = list(positions)
        while waiting and clock.now() < until_s:
            scan = self._scanners.read(waiting)
            if waiting := [at for at in waiting if abs(scan[at - 1]) > self._session.floor_a]:
                clock.sleep(_RELEASE_LOOK_S)
        for position in positions:
            self._judge_isolation(position)

    def _trip_over_limit(self, scan: Scan) -> list[int]:
        session, limit_a = self._session, self._limit_a
        over = _evidence(scan, session.in_test & (np.abs(scan) > limit_a))
        for position in [at for at in self.suspects if at not in over and not np.isnan(scan[at - 1])]:
            del self.suspects[position]
        if not (over and (over := self._confirm(over, np.full(len(scan), limit_a), fine=False))):
            return []
        total_a = self._read_supply().current_a
        hard = self._hard_shorts(over, total_a)
        doubtful = {
            at: found for at, found in over.items() if at not in hard and self._has_settled(at, found[-1])
        }
        many = device_rules.too_many_at_once(len(doubtful), len(session.connected()))
        if many and total_a < 0.9 * len(over) * limit_a:
            reason = (
                f"The scanner reads {len(over)} devices over their limit, but the supply gives only "
                f"{total_a * 1e3:.1f} mA. Check the scanner and its cables."
            )
            raise Holding(Hold("scanner", reason))
        for position, readings_a in hard.items():
            self._trip(position, "over_limit", "is above the limit of", readings_a, limit_a)
        doubtful = self._confirm(doubtful, np.full(len(scan), limit_a), fine=True)
        for position, readings_a in doubtful.items():
            self._trip(position, "over_limit", "is above the limit of", readings_a, limit_a)
        return [*hard, *doubtful]

    def _hard_shorts(self, over: Evidence, total_a: float) -> Evidence:
        """A scanner overloads far below a short's current, so the supply must show that they draw it."""
        hard = {at: found for at, found in over.items() if min(map(abs, found)) > 0.4 * self._bias.short_a}
        if not hard:
            return {}
        others_a, needed = self._ordinary_a.copy(), len(hard) / 2
        others_a[[at - 1 for at in hard]] = 0.0
        lot_a = float(others_a.sum())
        if not self._bias.is_steady:
            # The total is read on both sides, since it may be falling or rising. And a sound device can
            # overload just now, so each one of them has to account for a whole short.
            lot_a = self._lot_now_a(others_a, hard)
            total_a = min(total_a, self._read_supply().current_a)
            needed = len(hard) - 0.5
        return hard if total_a - lot_a >= needed * self._bias.short_a else {}

    def _lot_now_a(self, before_a: Scan, suspects: Evidence) -> float:
        """What devices draw that are still settling: a few of them are read again to tell for the rest."""
        session = self._session
        largest = [
            index
            for index in np.argsort(-before_a)[:_WITNESSES].tolist()
            if before_a[index] > session.floor_a
        ]
        beyond = (session.in_test & ~self._is_ordinary).nonzero()[0].tolist()
        unknown = [index for index in beyond if index + 1 not in suspects]
        now_a = self._scanners.read([index + 1 for index in largest + unknown])
        share = np.median(now_a[largest] / before_a[largest]) if largest else 1.0
        return float(before_a.sum() * share + np.minimum(np.abs(now_a[unknown]), self._bias.short_a).sum())

    def _has_settled(self, position: int, reading_a: float) -> bool:
        now_s, bias = self._session.clock.now(), self._bias
        if bias.age_s > _MAY_STILL_FALL_S:
            return True
        # An overload, or a reading on a rising bus, is no yardstick: whatever follows it counts as a fall.
        siemens = math.inf if bias.is_rising else abs(reading_a) / max(bias.bus_v, 1.0)
        then_s, then_siemens = self.suspects.setdefault(position, (now_s, siemens))
        if bias.is_rising or siemens < 0.99 * then_siemens:
            self.suspects[position] = (now_s, siemens)
            return False
        if math.isinf(siemens):
            self.suspects[position] = (then_s, siemens)
        return now_s - then_s >= _FALL_SHOWS_IN_S and (math.isfinite(siemens) or bias.is_steady)

    def _confirm(self, suspects: Evidence, limits_a: Scan, fine: bool) -> Evidence:
        """Those that read beyond their limit every time. A fine reading spans a mains cycle, and is slow."""
        found = dict(list(suspects.items())[:FINE_CHUNK]) if fine else suspects
        for _ in range(_CONFIRMATIONS):
            if not found:
                break
            again = self._scanners.read(list(found), fine)
            found = {
                at: [*readings_a, float(again[at - 1])]
                for at, readings_a in found.items()
                if abs(again[at - 1]) > limits_a[at - 1]
            }
        return found

    def _trip(self, position: int, cause: str, verb: str, readings_a: list[float], limit_a: float) -> None:
        self.suspects.pop(position, None)
        self._session.trip(
            position,
            cause,
            f"its leakage ({amperes(readings_a[-1])}) {verb} {amperes(limit_a)}",
            readings_a=[reading if math.isfinite(reading) else "overload" for reading in readings_a],
            limit_a=float(limit_a),
        )

    def _judge_isolation(self, position: int) -> None:
        session, device = self._session, self._session.device(position)
        for fine in (False, True, True):
            reading_a = float(self._scanners.read([position], fine)[position - 1])
            if abs(reading_a) <= session.floor_a:
                if self.stuck_since_s.pop(position, None) is not None:
                    session.mark_isolated(position)
                    session.journal.event(
                        "fuse_blown", f"The fuse of device {device} has cut it off.", device
                    )
                elif not any(trip.isolated for trip in session.state.trips if trip.position == position):
                    session.mark_isolated(position)
                    message = f"Device {device} is isolated: no current flows."
                    session.journal.event("isolated", message, device, reading_a=reading_a)
                return
            if position in self.stuck_since_s:
                break
        why = "its relay is stuck" if session.station.switch else "the bench has no switch"
        facts = (
            f"Device {device} (position {position}) cannot be isolated, as {why}: {amperes(reading_a)} flows."
        )
        if position not in self.stuck_since_s:
            self.stuck_since_s[position] = session.clock.now()
            wait = f"The bias stops unless its fuse acts within {self._protection.fuse_wait_s:g} s."
            session.journal.event("stuck_relay", f"{facts} {wait}", device)
        if session.clock.now() - self.stuck_since_s[position] >= self._protection.fuse_wait_s:
            raise Holding(
                Hold("stuck_relay", f"{facts} Its fuse has not acted. Pull that fuse, then resume.", True)
            )


def _evidence(scan: Scan, suspect: NDArray[np.bool_]) -> Evidence:
    return {index + 1: [float(scan[index])] for index in suspect.nonzero()[0].tolist()}

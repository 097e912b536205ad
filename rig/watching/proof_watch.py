"""Shows that the bias reaches each position, from the first minutes of stress to the last.

A position that leaks well above the fast scan's noise is proved by every scan. The others, and any that a
scan puts in doubt, are read finely: a few at a time between polls, so that protection never waits for it.
"""

import math
from collections.abc import Callable, Iterable
from itertools import islice
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from rig.records import Hold
from rig.safety import device_rules, proof_rules
from rig.safety.device_rules import Scan
from rig.safety.interruptions import Holding
from rig.safety.proof_rules import Resolution
from rig.safety.scanners import FINE_CHUNK, Scanners
from rig.store.ledger import NO_CURRENT, PROVEN, UNKNOWN, UNPROVEN
from rig.watching.leakage_watch import LeakageWatch
from rig.watching.session import Session
from rig.watching.wording import amperes, positions_text

_FAINT_AT_FIRST_S, _FAINT_EVERY_S = 60.0, 600.0
"""The wait doubles from the one to the other after each bias-on, while the leakage may still be settling."""
_COOLING_EVERY_S = 300.0
_COOLS_BY_AT_MOST = 30.0
"""The factor by which a leakage may fall between two looks while the oven cools."""
_FOLLOWS = 0.3
"""How far each reading moves a device's usual leakage."""


class ProofWatch:
    def __init__(
        self, session: Session, scanners: Scanners, leakage: LeakageWatch, check_bench: Callable[[], None]
    ) -> None:
        self._session, self._scanners, self._ledger = session, scanners, session.ledger
        self._leakage, self._check_bench = leakage, check_bench
        self._lost_share = session.settings.protection.lost_below_pct / 100
        self.looks: dict[int, list[float]] = {}
        """The positions that are being read finely, with their readings so far."""
        self._without: dict[int, list[float]] = {}
        self._faint_due_s, self._faint_wait_s = -math.inf, _FAINT_AT_FIRST_S
        self._all_due = self._handled = True
        self._looking_at_all = self._steady = False
        self._cooling_a: Scan | None = None
        self._cooling_round: list[int] = []
        self._cooling_due_s = -math.inf

    @property
    def is_settled(self) -> bool:
        """Nothing is in doubt that could make the operator's call."""
        return not (self._all_due or self._looking_at_all or self._without)

    def restart(self, everything: bool) -> None:
        """After a break in the bias. `everything`: someone may have been at the board."""
        self._all_due |= everything or self._looking_at_all
        self._handled |= everything
        self._looking_at_all = False
        self._faint_due_s, self._faint_wait_s = -math.inf, _FAINT_AT_FIRST_S
        self._cooling_a, self._ledger.cut_off[:] = None, False
        self.looks.clear()
        self._without.clear()

    def look_at_faint(self) -> None:
        ledger = self._ledger
        self._faint_due_s = self._session.clock.now() + self._faint_wait_s
        self._faint_wait_s = min(2 * self._faint_wait_s, _FAINT_EVERY_S)
        self._look_at(
            self._session.in_test & (ledger.proof == PROVEN) & (ledger.usual_a <= 2 * self._session.floor_a)
        )
        self._note_creep()

    def notice(self, scan: Scan, steady: bool) -> None:
        """A fast scan at stress. `steady`: the leakage has settled since the bias came on."""
        session, ledger, floor_a = self._session, self._ledger, self._session.floor_a
        self._steady = steady
        proven = ledger.proof == PROVEN
        bright = session.in_test & proven & (ledger.usual_a > 2 * floor_a)
        seen = bright & (scan > np.maximum(floor_a, self._lost_share * ledger.usual_a))
        ledger.current_seen(seen)
        if not steady:
            self._look_at(bright & ~seen)
            return
        ledger.usual_a[seen] += _FOLLOWS * (np.minimum(scan, 2 * ledger.usual_a) - ledger.usual_a)[seen]
        self._look_at((bright & ~seen) | (session.in_test & ~proven & (scan > 2 * floor_a)))
        if self._all_due:
            self._look_at_all()
        if session.clock.now() >= self._faint_due_s:
            self.look_at_faint()

    def look_while_cooling(self) -> bool:
        """A fine reading of the next few positions, if one is due. Each is judged by its own last one."""
        session, ledger = self._session, self._ledger
        if self._cooling_a is None:
            self._cooling_a = ledger.usual_a.copy()
        if not self._cooling_round and session.clock.now() >= self._cooling_due_s:
            self._cooling_due_s = session.clock.now() + _COOLING_EVERY_S
            self._cooling_round = np.flatnonzero(session.in_test).tolist()
        chunk, self._cooling_round = self._cooling_round[:FINE_CHUNK], self._cooling_round[FINE_CHUNK:]
        if not chunk:
            return False
        now_a = (self._scanners.read([index + 1 for index in chunk], fine=True) - ledger.zero_a)[chunk]
        least_a = 5 * self._resolution.error_a(1)
        vanished = self._cooling_a[chunk] > _COOLS_BY_AT_MOST * least_a
        ledger.cut_off[chunk] = (now_a < least_a) & (vanished | ledger.cut_off[chunk])
        self._cooling_a[chunk] = now_a
        return True

    def step(self) -> None:
        """One fine reading of a few positions."""
        ledger, resolution, chunk = self._ledger, self._resolution, list(islice(self.looks, FINE_CHUNK))
        scan = self._scanners.read(chunk, fine=True) - ledger.zero_a
        for position in chunk:
            index, readings_a = position - 1, self.looks[position]
            readings_a.append(float(scan[index]))
            usual_a = float(ledger.usual_a[index])
            if not self._session.in_test[index]:
                look: proof_rules.Look = "unsure"
            elif ledger.proof[index] == PROVEN:
                look = proof_rules.later_look(readings_a, resolution, usual_a, self._lost_share)
            else:
                look = proof_rules.first_look(readings_a, resolution)
            if look in ("seen", "none"):
                self._strike_out_if_silent(index)
            if look == "seen":
                self._seen(index, readings_a)
            elif look == "none":
                self._without[position] = readings_a
            if look != "again":
                del self.looks[position]
        # One that is lost may be the first of many, so all are counted before anything is done.
        if self._without and not self._looking_at_all:
            self._look_at_all()
        if not self.looks and self._looking_at_all:
            self._conclude()

    @property
    def _resolution(self) -> Resolution:
        state = self._session.state
        return Resolution(state.fine_noise_a, state.zero_readings)

    def _look_at(self, which: NDArray[np.bool_]) -> None:
        for index in which.nonzero()[0].tolist():
            if index + 1 not in self._without:
                self.looks.setdefault(index + 1, [])

    def _look_at_all(self) -> None:
        """Until the leakage is steady, only what was proved before can be judged."""
        self._look_at(self._session.in_test & (self._steady | (self._ledger.proof == PROVEN)))
        self._looking_at_all, self._all_due = True, self._all_due and not self._steady

    def _strike_out_if_silent(self, index: int) -> None:
        """A current seen now says nothing of the hours since a look that showed no trace of one."""
        ledger, proof = self._ledger, self._ledger.proof[index]
        silent = proof == UNPROVEN and ledger.first_a[index] < 3 * self._resolution.error_a()
        if silent or proof == NO_CURRENT:
            ledger.pending_stress[index] = 0.0
            if not self._handled:  # Otherwise the bias has only just come on.
                ledger.joined_late.append(index)

    def _seen(self, index: int, readings_a: list[float]) -> None:
        ledger, ceiling_a = self._ledger, self._session.settings.protection.leakage_limit_ua * 1e-6
        if ledger.proof[index] != PROVEN:
            ledger.proof[index] = PROVEN
            ledger.usual_a[index] = ledger.first_a[index] = min(fmean(readings_a), ceiling_a)
            self._leakage.window.lift(index, ledger.usual_a[index])
        elif self._steady:
            usual_a, mean_a = ledger.usual_a[index], fmean(readings_a)
            # A fall beyond the noise is followed at once, or a settled leakage would pass for a lost one.
            at_most_a = mean_a + 4 * self._resolution.noise_a / math.sqrt(len(readings_a))
            ledger.usual_a[index] = min(usual_a + _FOLLOWS * (min(mean_a, 2 * usual_a) - usual_a), at_most_a)
        ledger.current_seen(index)

    def _conclude(self) -> None:
        session, ledger, resolution = self._session, self._ledger, self._resolution
        if self._without:  # A bus or a relay board that has dropped out looks just the same.
            self._check_bench()
        without = {at: found for at, found in self._without.items() if session.in_test[at - 1]}
        # Where someone may have been at the board, a lost position is as likely a device badly seated.
        may_trip = self._lost_share and not self._handled and len(without) < len(session.connected())
        self._without, self._looking_at_all, self._handled = {}, False, self._all_due
        session.state.proof_is_fresh |= not self._all_due
        before = ledger.proof.copy()
        lost = [at for at in without if before[at - 1] == PROVEN]
        dead = {at for at in without if ledger.usual_a[at - 1]}
        if never := {at: fmean(found) for at, found in without.items() if at not in dead}:
            seen_a = ledger.usual_a[ledger.usual_a > 0].tolist()
            dead |= proof_rules.without_current(never, seen_a, resolution, session.settings.expects_leakage)
        dead -= {at for at in never if before[at - 1] == UNPROVEN}
        new = sorted(at for at in dead if before[at - 1] != NO_CURRENT)
        if may_trip and len(new) < proof_rules.CABLE_AT:
            self._trip(lost, without)
            new = [at for at in new if at not in lost]
        ledger.no_current([at - 1 for at in new])
        session.state.unfed_at_first += [at for at in new if at in never]
        tight = [at for at in without.keys() - dead if before[at - 1] != UNPROVEN]
        ledger.proof[[at - 1 for at in tight]] = UNPROVEN
        for at in without.keys() - dead:
            ledger.first_a[at - 1] = fmean(without[at])
        self._tell(new, tight)
        if np.all(ledger.proof[session.in_test] == NO_CURRENT):
            raise Holding(
                dead_board(
                    session, f"No position shows any current ({amperes(resolution.provable_a)} would do)"
                )
            )
        if len(new) >= proof_rules.CABLE_AT:
            reason = (
                f"No current reaches {positions_text(new)}. Check their cable and fuses, then resume. Any "
                "that still shows none earns no biased hours, and the next read-out tells if it has failed."
            )
            raise Holding(Hold("many_failed", reason, True))

    def _trip(self, lost: list[int], readings_a: dict[int, list[float]]) -> None:
        for position in lost:
            usual_a = float(self._ledger.usual_a[position - 1])
            limit_a = proof_rules.lost_below_a(self._resolution, usual_a, self._lost_share)
            self._session.trip(
                position,
                "lost",
                f"its leakage ({amperes(fmean(readings_a[position]))}) has fallen below {amperes(limit_a)}: "
                "a blown fuse or an open position",
                readings_a=readings_a[position],
                limit_a=limit_a,
            )
        self._leakage.verify_isolation(lost)

    def _tell(self, dead: list[int], tight: Iterable[int]) -> None:
        session, proof = self._session, self._ledger.proof
        proven = int(np.sum(session.in_test & (proof == PROVEN)))
        unproven = (np.flatnonzero(session.in_test & (proof != PROVEN) & (proof != UNKNOWN)) + 1).tolist()
        if session.state.unproven != unproven and not self._all_due:
            session.state.unproven = unproven
            message = f"Current is seen to reach {proven} of {int(session.in_test.sum())} devices."
            session.journal.event("proof", message, proven=proven, unproven=unproven)
        if dead:
            message = (
                f"No current is seen at {positions_text(dead)}: unproven, and no biased hours are credited."
            )
            session.journal.event("warning", message, about="proof", positions=dead)
        if tight := sorted(tight):
            message = (
                f"The bias stays unproven at {positions_text(tight)}, where the leakage is under the "
                f"{amperes(self._resolution.provable_a)} that this bench can prove. A "
                "bleed resistor would show it."
            )
            session.journal.event("warning", message, about="proof", positions=tight)

    def _note_creep(self) -> None:
        session, ledger = self._session, self._ledger
        known = session.in_test & (ledger.proof == PROVEN)
        usual_a = np.where(known, ledger.usual_a, np.nan)
        with_lot = max(device_rules.lot_change(usual_a, ledger.first_a, 0.0) or 1.0, 1.0)
        crept = usual_a > ledger.first_a * with_lot * session.settings.protection.creep_factor
        for index in crept.nonzero()[0].tolist():
            device, first_a, now_a = session.device(index + 1), ledger.first_a[index], usual_a[index]
            ledger.first_a[index] = now_a / with_lot
            message = f"The leakage of device {device} has crept from {amperes(first_a)} to {amperes(now_a)}."
            session.journal.event("creep", message, device, from_a=float(first_a), to_a=float(now_a))


def dead_board(session: Session, finding: str) -> Hold:
    reason = (
        f"{finding}, so the bias does not seem to reach the board. Check its lead "
        "and its fuses, then resume. "
        "If the devices have all failed, ask for a read-out first, with `rig measure`. "
        "If they are too tight to "
        f"show a current, fit bleed resistors, or {session.how_to_set('protection.expect_leakage', 'false')}."
    )
    return Hold("no_bias", reason, True)

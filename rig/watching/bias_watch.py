"""Checks that the bias reaches each position, and raises the flags that the same readings give.

A position that leaks well above the fast scan's noise is checked by every scan. The others are read finely
once a minute, a few at a time between polls, so that protection never waits for them.
"""

import math
from collections.abc import Callable

import numpy as np

from analysis.sources.run_format import Codes
from rig.records import Hold
from rig.safety import bias_rules, thresholds
from rig.safety.bias_rules import NO_CURRENT, UNPROVEN, VERIFIED, Floors
from rig.safety.device_rules import Currents, Mask
from rig.safety.wording import amperes, positions_text
from rig.watching import flags
from rig.watching.bias_state import BiasState
from rig.watching.fine_reader import FineReader, positions_of
from rig.watching.levels import Levels
from rig.watching.session import Session

_SUMMARY_EVERY_S = 600.0


class BiasWatch:
    def __init__(
        self, session: Session, reader: FineReader, bias: BiasState, check_bench: Callable[[], None]
    ) -> None:
        self._session, self._reader, self._bias, self._check_bench = session, reader, bias, check_bench
        self._count = len(session.positions)
        self._levels = Levels.from_bytes(session.state.leakage_levels, self._count)
        self._summarised = session.state.unproven
        self._shorts_a = math.inf if session.state.left_on_bus else 0.0
        """What the failed devices on the bus drew at the last check. A restart does not know that."""
        self.restart()

    def restart(self) -> None:
        """After a break in the bias, every position has to be checked anew."""
        self.currents_a = np.full(self._count, np.nan)
        """The latest reading that each position was judged by."""
        self._checks = np.zeros(self._count, np.uint8)
        self._checked_s = np.full(self._count, -np.inf)
        self._fine_due_s = np.full(self._count, -np.inf)
        self._compared_a, self._compared_s = self.currents_a.copy(), -math.inf
        self._live_utc, self._summary_s = self._bias.on_utc, -math.inf

    @property
    def verified_a(self) -> Currents:
        return np.where(self._checks == VERIFIED, self.currents_a, np.nan)

    def unchecked(self) -> Codes:
        """For a sample with no check. A position that failed its last one keeps that result."""
        return np.where(self._session.in_test & (self._checks > VERIFIED), self._checks, 0).astype(np.uint8)

    def check(self, scan_a: Currents, everything: bool) -> tuple[Codes, Hold | None]:
        """The codes for this sample, and a hold if no position shows a current.

        `everything` reads the faint positions even if they are not due.
        """
        session, now_s = self._session, self._session.clock.now()
        if (floor := self._reader.floors(scan_a)) is None:
            return self.unchecked(), None
        self._follow_shorts(scan_a, floor)
        before = self._earlier_checks()
        usual_a = self._usual_a(now_s)
        cooling, lost_share = session.state.phase == "cooling", self._bias.limits.lost_share
        # The first check after bias-on is compared with levels from before, which had no surge in them.
        in_surge = self._bias.age_s < thresholds.LONGEST_SURGE_S and bool(self._checks.any())
        expected_in = session.by_voltage if session.settings.expects_leakage and not cooling else []

        def judge() -> Codes:
            self.currents_a[~session.in_test] = np.nan
            codes = bias_rules.check(
                self.currents_a, usual_a, before, floor, session.lots, lost_share, in_surge, expected_in
            )
            if cooling:  # Once the lot has fallen, a leak across the socket would pass for a device.
                codes[(before == NO_CURRENT) & (codes > 0)] = NO_CURRENT
            return codes

        is_clear = scan_a > floor.verified_a + 2 * session.fast_floor_a
        self.currents_a[is_clear] = scan_a[is_clear]
        checks = judge()
        is_fresh = is_clear & (checks == VERIFIED)
        self._fine_due_s[is_fresh] = -np.inf
        faint = session.in_test & ~is_fresh
        if cooling:  # A current that has sunk below the floor will not rise above it again.
            faint &= self._checks != UNPROVEN
        if (due := faint & (everything | (self._fine_due_s <= now_s))).any():
            if not self._read_finely(due, now_s):
                return self.unchecked(), None
            checks = judge()
            # One reading may be noise, and one lost current may be the first of many: read them all again.
            has_sunk = (checks == UNPROVEN) & cooling
            if (due & (checks != before) & ~has_sunk).any():
                if not self._read_finely(due := faint, now_s):
                    return self.unchecked(), None
                checks = judge()
                self._check_bench()  # A bus or a relay board that has dropped out looks the same.
            is_fresh |= due
        is_fresh &= (checks > 0) & session.in_test  # The last look at the bench may have tripped one.
        self._checks[is_fresh], self._checked_s[is_fresh] = checks[is_fresh], now_s

        shows_current = session.in_test & (self.currents_a > floor.nothing_a)
        if session.state.phase == "stress":
            if self._board_is_dead(shows_current, before):
                dead_board = self._note_dead_board(before == VERIFIED, floor)
                return session.in_test * np.uint8(NO_CURRENT), dead_board
            self._remember(is_fresh, floor)
        if (is_fresh & shows_current).any():
            self._live_utc = session.clock.utc()
        self._raise_flags(floor, now_s)
        return np.where(is_fresh, checks, self.unchecked()), None

    def _follow_shorts(self, scan_a: Currents, floor: Floors) -> None:
        """Their current is a part of every reading, through the shared return. Its fall is no device's."""
        state, limits, before_a = self._session.state, self._bias.limits, self._shorts_a
        self._shorts_a = sum(
            min(limits.short_a(limits.voltage_v), scan_a[at - 1]) for at in state.left_on_bus
        )
        if before_a > thresholds.REFERENCE_LASTS_FACTOR * self._shorts_a:
            self._fine_due_s[:], self._checked_s[:], self._compared_a[:] = -np.inf, -np.inf, np.nan
            # At this check, only a fall to below the floor can be a lost current.
            is_too_high = limits.lost_share * self._levels.usual_a > floor.verified_a
            is_too_high &= self._levels.checks == VERIFIED  # A current that was lost stays lost.
            self._levels.usual_a[is_too_high] = floor.verified_a[is_too_high] / limits.lost_share
            state.leakage_levels = self._levels.to_bytes()

    def _earlier_checks(self) -> Codes:
        """A new step or a dead board clears the levels, but a current that was lost is still lost."""
        before: Codes = np.where(self._checks > 0, self._checks, self._levels.checks)
        for flag in self._session.state.flags:
            index = flag.position - 1
            if (
                flag.kind == "no_current"
                and not before[index]
                and self._session.count.hours.proof[index] == NO_CURRENT
            ):
                before[index] = NO_CURRENT
        return before

    def _read_finely(self, which: Mask, now_s: float) -> bool:
        """False if the readings cannot be used."""
        if (read_a := self._reader.read(which)) is None:
            return False
        read_a[np.abs(read_a) > self._bias.limits.device_a] = np.nan  # That is for the protection to judge.
        self.currents_a[which], self._fine_due_s[which] = read_a[which], now_s + thresholds.FINE_CHECK_EVERY_S
        return True

    def _usual_a(self, now_s: float) -> Currents:
        usual_a = self._levels.usual_a
        if self._session.state.phase == "cooling":
            is_recent = now_s - self._checked_s <= thresholds.COOLING_CHECKS_WITHIN_S
            usual_a = np.where(is_recent & (self._checks == VERIFIED), self.currents_a, 0.0)
        return np.where(self._session.in_test, usual_a, np.nan)

    def _board_is_dead(self, shows_current: Mask, before: Codes) -> bool:
        session, in_test = self._session, self._session.in_test
        if session.state.left_on_bus:  # Their current shows that the bias reaches the board.
            return False
        checks, expects_leakage = self._checks[in_test], session.settings.expects_leakage
        if (checks == VERIFIED).any():  # The board was repaired, so nothing is left to accept.
            session.use_acknowledgement("no_bias")
        was_resumed = "no_bias" in session.state.acknowledged
        if bias_rules.dead_board_is_accepted(before[in_test], expects_leakage, was_resumed):
            return False
        was_verified = before[in_test] == VERIFIED
        return bias_rules.board_is_dead(checks, shows_current[in_test], was_verified, expects_leakage)

    def _note_dead_board(self, was_verified: Mask, floor: Floors) -> Hold:
        session, state, in_test = self._session, self._session.state, self._session.in_test
        read_a = self.currents_a[in_test]
        is_lost = in_test & was_verified & (self._checks == NO_CURRENT)
        self._flag_no_current(is_lost)
        if has_vanished := bool(is_lost.any()):
            state.dead_board_a = max(float(np.nanmedian(read_a)), 0.0)
        self._note_unfed(in_test)
        self._levels = Levels.from_bytes(b"", self._count)
        state.leakage_levels = b""
        state.unproven = positions_of(in_test)
        self._summarise()
        session.withdraw("bias", self._live_utc, "no position showed a current")
        fix = session.how_to_set("protection.expect_leakage", "false")
        return bias_rules.dead_board(read_a, floor, has_vanished, fix)

    def _remember(self, is_fresh: Mask, floor: Floors) -> None:
        session, levels, checks = self._session, self._levels, self._checks
        is_verified = is_fresh & (checks == VERIFIED)
        levels.usual_a[is_verified] = self.currents_a[is_verified]
        levels.lowest_a[is_verified] = np.fmin(levels.lowest_a, self.currents_a)[is_verified]
        if (changed := is_fresh & (checks != levels.checks)).any():
            levels.usual_a[checks == UNPROVEN] = 0.0
            self._note_unfed(changed & (checks == NO_CURRENT))
            levels.checks[changed] = checks[changed]
            self._warn_of_unproven(floor)
            session.state.unproven = positions_of(session.in_test & (levels.checks > VERIFIED))
        session.state.leakage_levels = levels.to_bytes()
        if session.clock.now() - self._summary_s >= _SUMMARY_EVERY_S:
            self._summarise()

    def _note_unfed(self, which: Mask) -> None:
        """The baseline comes before the first check, so only that check can show an open lead in it."""
        state = self._session.state
        if state.unproven is None:
            state.unfed_at_first = positions_of(which)

    def _summarise(self) -> None:
        """Tell how many devices are verified, if that has changed."""
        session, unverified = self._session, self._session.state.unproven
        if unverified is not None and unverified != self._summarised:
            self._summary_s, self._summarised = session.clock.now(), unverified
            devices = int(session.in_test.sum())
            verified = devices - len(unverified)
            message = f"The bias is verified at {verified} of {devices} devices."
            session.journal.event("proof", message, proven=verified, unproven=unverified)

    def _warn_of_unproven(self, floor: Floors) -> None:
        session = self._session
        unproven = positions_of(session.in_test & (self._checks == UNPROVEN))
        if new := [position for position in unproven if position not in session.state.told_unproven]:
            session.state.told_unproven += new
            message = (
                f"The bias is not verified at {positions_text(new)}: the current is below the "
                f"{amperes(float(np.median(floor.verified_a)))} that this bench can verify, or far below "
                "the lot's. The devices may leak very little, or may have no bias. A bleed resistor across "
                "each would show which."
            )
            session.journal.event("warning", message, about="proof", positions=new)

    def _flag_no_current(self, which: Mask) -> None:
        for position in positions_of(which):
            self._session.flag(
                flags.no_current(position, float(np.nan_to_num(self.currents_a[position - 1])))
            )

    def _raise_flags(self, floor: Floors, now_s: float) -> None:
        session, levels = self._session, self._levels
        has_none = session.in_test & (self._checks == NO_CURRENT)
        self._flag_no_current(has_none)
        if now_s - self._compared_s < thresholds.TREND_S:
            return
        is_recent = now_s - self._checked_s <= thresholds.COOLING_CHECKS_WITHIN_S
        now_a = np.where(is_recent & ~has_none, self.currents_a, np.nan)
        is_cooling = session.state.phase == "cooling"
        lowest_a = np.full(self._count, np.nan) if is_cooling else levels.lowest_a
        creep_factor = session.settings.protection.creep_factor
        for found in flags.find_flags(
            now_a,
            self._compared_a,
            lowest_a,
            floor.verified_a,
            session.lots,
            creep_factor,
            is_cooling=is_cooling,
            in_surge=self._bias.age_s < thresholds.LONGEST_SURGE_S,
        ):
            session.flag(found)
            if found.kind == "step":  # It is not to be flagged as a creep too.
                lowest_a[found.position - 1] = np.nan
        self._compared_a, self._compared_s = now_a, now_s

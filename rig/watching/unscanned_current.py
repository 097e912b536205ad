"""Follows the total current where there is no scanner, and carries out what `unscanned_rules` decides."""

from functools import cached_property

from rig.records import Hold
from rig.safety import rating_rules, thresholds, unscanned_rules
from rig.safety.current_rules import Excess
from rig.safety.interruptions import Holding
from rig.watching.current_watch import CurrentWatch


class UnscannedCurrent(CurrentWatch):
    """For one step of the profile."""

    def restart(self) -> None:
        super().restart()
        self._recorded: Excess | None = None
        self._normal_utc: float | None = None
        """When the total was last normal, since the bias went on."""
        self._cooled_by_a = 0.0
        """How far the total has fallen below its normal level, as the oven cools."""

    def check(self, total_a: float, peak_a: float) -> None:
        had_excess = self._excess is not None
        highest_a = self._highest_a() - self._cooled_by_a
        fault = self._follow_excess(total_a, peak_a, highest_a)
        if self._excess:
            self._record(self._excess, highest_a)
        elif not had_excess and peak_a <= highest_a:
            if self._is_at_steady_stress:
                self._follow_total(total_a)
            elif self._session.state.phase == "cooling" and self._bias.is_steady:
                self._follow_cooling(total_a)
        if fault:
            self._count_failures(total_a, fault)

    @cached_property
    def _exceeded(self) -> list[str]:
        settings = self._session.settings
        return rating_rules.exceeded_by_a_short(settings, min(settings.sense_ohms))

    def _highest_a(self) -> float:
        session, has_ammeter = self._session, self._session.station.ammeter is not None
        devices = int(session.in_test.sum())
        return unscanned_rules.highest_now_a(
            session.state, devices, self._bias.limits, has_ammeter, not self._exceeded
        )

    def _follow_cooling(self, total_a: float) -> None:
        """By the same rule as at stress. The stored normal total is kept for the next stress."""
        normal_a = self._session.state.normal_total_a
        if normal_a is None or self._bias.limits.total_a:
            return
        cooled_a = self._followed_a(normal_a - self._cooled_by_a, total_a, may_drop=self._normal_utc is None)
        self._cooled_by_a = max(normal_a - cooled_a, 0.0)

    def _followed_a(self, normal_a: float | None, total_a: float, may_drop: bool) -> float:
        """The normal total after one more normal reading."""
        now_utc = self._session.clock.utc()
        elapsed_s, self._normal_utc = now_utc - (self._normal_utc or now_utc), now_utc
        return unscanned_rules.normal_after(normal_a, total_a, elapsed_s, may_drop)

    def _record(self, excess: Excess, highest_a: float) -> None:
        """The verdict must know of a short, even if it recovers or the bias goes off before it is counted."""
        lasted_s = self._bias.age_s - excess.since_s
        needed_s = (
            thresholds.TREND_S if excess.since_s < thresholds.LONGEST_SURGE_S else thresholds.BRIEF_EXCESS_S
        )
        if excess is not self._recorded and lasted_s >= min(needed_s, self._bias.limits.fuse_wait_s):
            self._recorded = excess
            message = f"The total current has been above {highest_a * 1e3:.1f} mA for {lasted_s:.0f} s."
            self._session.journal.event("total_high", message, total_a=excess.total_a)

    def _count_failures(self, total_a: float, fault: Hold) -> None:
        session, state, limits = self._session, self._session.state, self._bias.limits
        total_a += self._cooled_by_a
        shorts = unscanned_rules.counted_failures(
            fault, state.normal_total_a, total_a, limits, self._exceeded
        )
        if isinstance(shorts, Hold):
            raise Holding(shorts)
        assert state.normal_total_a is not None
        rise_a = total_a - state.normal_total_a
        state.normal_total_a = total_a
        if state.phase == "cooling":  # The lot's fall may hide a part of the rise.
            hidden_a = max(shorts * limits.short_a(limits.voltage_v) - rise_a, 0.0)
            state.normal_total_a += hidden_a
            self._cooled_by_a += hidden_a
        state.unnamed_failures += shorts
        self._excess = None
        message = (
            f"The total current rose by {rise_a * 1e3:.1f} mA and has stayed there. That fits "
            f"{'one failed device' if shorts == 1 else f'{shorts} failed devices'}, which makes "
            f"{state.unnamed_failures} so far. The circuit is rated for that, so the run goes on. "
            "This bench cannot name a failed device, or tell one from a leak on the board. Look for it at "
            "the next read-out."
        )
        session.journal.event("unnamed_failure", message, devices=shorts, rise_a=rise_a)

    def _follow_total(self, total_a: float) -> None:
        state = self._session.state
        board_a = max(total_a - self._bias.limits.voltage_v * self._bias.limits.bleeder_siemens, 0.0)
        self._require_live_board(board_a)
        if state.lowest_total_a is None and board_a > unscanned_rules.least_short_a(self._bias.limits):
            self._warn_of_first_total(board_a)
        may_drop = unscanned_rules.normal_may_drop(
            self._bias.age_s, self._normal_utc is None, state.unnamed_failures
        )
        state.normal_total_a = self._followed_a(state.normal_total_a, total_a, may_drop)
        state.lowest_total_a = board_a if state.lowest_total_a is None else min(state.lowest_total_a, board_a)

    def _warn_of_first_total(self, board_a: float) -> None:
        message = (
            f"The board's current starts at {board_a * 1e3:.1f} mA, as much as a shorted device draws. With "
            "no scanner, a short cannot be told from a leaky lot. Check that the lot should draw this much."
        )
        self._session.journal.event("warning", message, about="total_current")

    def _require_live_board(self, total_a: float) -> None:
        session, state = self._session, self._session.state
        expects_leakage, has_ammeter = session.settings.expects_leakage, session.station.ammeter is not None
        lowest_a = unscanned_rules.lowest_to_keep_a(
            state, total_a, self._bias.limits, has_ammeter, expects_leakage
        )
        session.use_acknowledgement("no_bias")
        if unscanned_rules.total_vanished(lowest_a, total_a, has_ammeter, expects_leakage):
            session.withdraw("bias", self._normal_utc or self._bias.on_utc, "the board showed no current")
            fix = session.how_to_set("protection.expect_leakage", "false") if expects_leakage else "resume"
            raise Holding(unscanned_rules.no_total(lowest_a, total_a, state.unnamed_failures, fix))

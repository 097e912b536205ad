"""The total current of a bench with no scanner, where it is the only sign of a failure or of a lost bias."""

from dataclasses import replace

from rig.records import Hold
from rig.safety import current_rules, rating_rules, thresholds
from rig.safety.current_rules import Excess
from rig.safety.interruptions import Holding
from rig.watching.current_watch import CurrentWatch


class UnscannedCurrent(CurrentWatch):
    def restart(self) -> None:
        super().restart()
        self._recorded: Excess | None = None
        self._normal_utc: float | None = None
        """When the total was last normal, since the bias went on."""

    def check(self, total_a: float, peak_a: float) -> None:
        had_excess = self._excess is not None
        highest_a = self._highest_a()
        fault = self._follow_excess(total_a, peak_a, highest_a)
        if self._excess:
            self._record(self._excess, highest_a)
        elif not had_excess and peak_a <= highest_a and self._is_at_steady_stress:
            self._follow_total(total_a)
        if fault:
            self._count_failures(total_a, fault)

    def _highest_a(self) -> float:
        session, state, limits = self._session, self._session.state, self._bias.limits
        # A later step begins with the counted shorts on the bus, unless they were taken out.
        shorts_a = state.unnamed_failures * limits.short_a(limits.voltage_v) if state.step else 0.0
        metered_lot_a = None
        if session.station.ammeter and state.lowest_total_a is not None:
            metered_lot_a = max(state.lowest_total_a - shorts_a, 0.0)
        highest_a = current_rules.highest_without_scanner_a(
            state.normal_total_a, int(session.in_test.sum()), limits, metered_lot_a
        )
        if state.normal_total_a is None and shorts_a and not (limits.total_a or self._exceeded_ratings()):
            return highest_a + shorts_a
        return highest_a

    def _exceeded_ratings(self) -> list[str]:
        return rating_rules.exceeded_by_a_short(
            self._session.settings, min(self._session.settings.sense_ohms)
        )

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
        """A lasting rise that fits failed devices is counted. Any other one holds."""
        session, state, limits = self._session, self._session.state, self._bias.limits
        if limits.total_a or state.normal_total_a is None:
            raise Holding(fault)
        if exceeded := self._exceeded_ratings():
            raise Holding(replace(fault, reason=" ".join([fault.reason, *exceeded])))
        rise_a = total_a - state.normal_total_a
        if not (shorts := current_rules.shorts_in(rise_a, limits)):
            raise Holding(fault)
        # While the oven cools, the lot's own current falls and hides a part of the rise.
        state.normal_total_a += max(rise_a, shorts * limits.short_a(limits.voltage_v))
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
        state, now_utc = self._session.state, self._session.clock.utc()
        board_a = max(total_a - self._bias.limits.voltage_v * self._bias.limits.bleeder_siemens, 0.0)
        self._require_live_board(board_a)
        if state.lowest_total_a is None and current_rules.may_hide_a_short(board_a, self._bias.limits):
            self._question_first_total(total_a, board_a)
        may_drop = current_rules.normal_may_drop(
            self._bias.age_s, self._normal_utc is None, state.unnamed_failures
        )
        elapsed_s, self._normal_utc = now_utc - (self._normal_utc or now_utc), now_utc
        state.normal_total_a = current_rules.normal_after(state.normal_total_a, total_a, elapsed_s, may_drop)
        state.lowest_total_a = board_a if state.lowest_total_a is None else min(state.lowest_total_a, board_a)

    def _question_first_total(self, total_a: float, board_a: float) -> None:
        """It is as high as a short's. In a later step, a short is likely if the step before had one."""
        session, state = self._session, self._session.state
        finding = f"The board's current starts at {board_a * 1e3:.1f} mA, as much as a shorted device draws."
        had_short = state.step and (state.unnamed_failures or "over_current" in state.acknowledged)
        if had_short and not self._bias.limits.total_a and (exceeded := self._exceeded_ratings()):
            fix = session.how_to_set("protection.total_current_limit_ma", f"{1.5e3 * total_a:.3g}")
            raise Holding(current_rules.short_may_remain(finding, exceeded, fix))
        message = (
            f"{finding} With no scanner, a short cannot be told from a leaky lot. Check that the lot should "
            "draw this much."
        )
        session.journal.event("warning", message, about="total_current")

    def _require_live_board(self, total_a: float) -> None:
        session, state = self._session, self._session.state
        expects_leakage, has_ammeter = session.settings.expects_leakage, session.station.ammeter is not None
        # The operator may accept a lower total, unless nothing would then show a board that is still dead.
        lost_a_short = current_rules.may_have_lost_a_short(
            state.lowest_total_a or 0.0, total_a, state.unnamed_failures, self._bias.limits
        )
        may_accept = has_ammeter or lost_a_short or not expects_leakage
        is_accepted = session.use_acknowledgement("no_bias") and may_accept
        # The first minutes may include a surge or a short, so their total is no measure.
        is_early = 3600 * state.stress_hours <= thresholds.LONGEST_SURGE_S
        lowest_a = None if is_accepted or is_early else state.lowest_total_a
        if current_rules.total_vanished(lowest_a, total_a, has_ammeter, expects_leakage):
            session.withdraw("bias", self._normal_utc or self._bias.on_utc, "the board showed no current")
            fix = session.how_to_set("protection.expect_leakage", "false") if expects_leakage else "resume"
            raise Holding(current_rules.no_total(lowest_a, total_a, state.unnamed_failures, fix))

"""Follows the total current, and carries out what `rig.safety.current_rules` decides."""

import math
from abc import ABC, abstractmethod

from rig.records import Balance, Hold
from rig.safety import current_rules, thresholds
from rig.safety.current_rules import Excess
from rig.safety.interruptions import Holding, require
from rig.watching.bias_state import BiasState
from rig.watching.leakage_watch import LeakageWatch
from rig.watching.oven_watch import OvenWatch
from rig.watching.session import Session

_BRIEF_PEAKS_TOLD_EVERY_S = 3600.0


class CurrentWatch(ABC):
    def __init__(self, session: Session, bias: BiasState, oven: OvenWatch) -> None:
        self._session, self._bias, self._oven = session, bias, oven
        self._told_s = -math.inf
        self.restart()

    def restart(self) -> None:
        self._excess: Excess | None = None

    @abstractmethod
    def check(self, total_a: float, peak_a: float) -> None:
        """With each poll. `peak_a` is its highest reading for which no device was found."""

    def _follow_excess(self, total_a: float, peak_a: float, highest_a: float) -> Hold | None:
        age_s = self._bias.age_s
        before = self._excess or current_rules.excess_after(None, age_s, peak_a, highest_a)
        self._excess = current_rules.excess_after(before, age_s, total_a, highest_a)
        if self._excess:
            fix = self._session.how_to_set("protection.total_current_limit_ma", f"{1.5e3 * total_a:.3g}")
            return current_rules.over_current(self._excess, age_s, highest_a, self._bias.limits, fix)
        if before:
            self._tell_of(before, total_a)
        return None

    @property
    def _is_at_steady_stress(self) -> bool:
        state, profile = self._session.state, self._session.settings.profile
        is_in_band = self._oven.is_within(profile.temperature_c, profile.temperature_tolerance_c)
        return state.phase == "stress" and self._bias.is_steady and is_in_band

    def _tell_of(self, excess: Excess, total_a: float) -> None:
        session, lasted_s = self._session, self._bias.age_s - excess.since_s
        if excess.since_s < self._bias.limits.surge_s and lasted_s < thresholds.TREND_S:
            return  # That was the surge, which never stays level for long.
        if excess.total_a - total_a < self._bias.limits.step_a / 2:
            return  # It did not fall. It was only on the edge, or a later scan accounted for it.
        if lasted_s < thresholds.BRIEF_EXCESS_S:
            if any(trip.time_utc >= self._bias.on_utc + excess.since_s for trip in session.state.trips):
                return  # Its device was found.
            if session.clock.now() - self._told_s < _BRIEF_PEAKS_TOLD_EVERY_S:
                return
            self._told_s = session.clock.now()
        message = (
            f"The total current was {excess.total_a * 1e3:.1f} mA for about {max(lasted_s, 1):.0f} s, and is "
            f"back at {total_a * 1e3:.1f} mA. A device may have broken down briefly or blown its fuse, "
            "or the bus may have leaked to ground. Check the board at the next read-out."
        )
        session.journal.event("warning", message, about="total_current", duration_s=lasted_s)


class ScannedCurrent(CurrentWatch):
    """The total is compared with the sum of the positions' currents."""

    def __init__(self, session: Session, bias: BiasState, oven: OvenWatch, leakage: LeakageWatch) -> None:
        super().__init__(session, bias, oven)
        self._leakage = leakage

    def restart(self) -> None:
        super().restart()
        self._disagrees_since_s: float | None = None

    def is_unexplained(self, total_a: float) -> bool:
        """The total has just become higher than the last scan accounts for."""
        return self._excess is None and total_a > self._highest_a()

    def check(self, total_a: float, peak_a: float) -> None:
        require(self._follow_excess(total_a, peak_a, self._highest_a()))

    def check_scanner(self) -> None:
        """With each sample. A disagreement that would trip a device has been dealt with at once."""
        if not (scan := self._leakage.last):
            return
        state, limits = self._session.state, self._bias.limits
        if disagreement := current_rules.scanner_disagrees(scan, state.balance, limits):
            self._disagrees_since_s = self._disagrees_since_s or scan.age_s
            if scan.age_s - self._disagrees_since_s > max(limits.fuse_wait_s, limits.surge_s):
                raise Holding(disagreement)
            return
        self._disagrees_since_s = None
        is_calm = abs(scan.total_a[1] - scan.total_a[0]) < limits.resolves_a
        is_normal = is_calm and not (self._excess or self._leakage.has_high_reading or scan.overloads)
        if state.balance is None and is_normal and self._is_at_steady_stress:
            state.balance = Balance(scan.total_a[1], scan.in_range_a)

    def _highest_a(self) -> float:
        if (scan := self._leakage.last) is None:
            return -math.inf
        # I_CEO may be read at a higher voltage, at which the bleeder draws more than the balance holds.
        is_higher = self._bias.limits.voltage_v > self._session.settings.profile.bias_v
        balance = None if is_higher else self._session.state.balance
        return current_rules.highest_with_scanner_a(scan, balance, self._bias.limits)

"""The protection that needs no scanner: the total current against what the sound lot draws."""

import math
from collections import deque
from statistics import fmean

from rig.records import Hold
from rig.safety.interruptions import Holding
from rig.watching.bias_state import BiasState
from rig.watching.leakage_watch import LeakageWatch
from rig.watching.session import Session

_AVERAGED = 8
_LEAST_A = 0.0002
"""A supply's read-back cannot tell less than this from nothing."""
_FOLLOWS_IN_S = 3600.0
_DEAD_BELOW = 0.3


class CurrentWatch:
    def __init__(self, session: Session, bias: BiasState, leakage: LeakageWatch | None) -> None:
        self._session, self._bias, self._leakage = session, bias, leakage
        self._protection = session.settings.protection
        self._fixed_limit_a = (self._protection.total_current_limit_ma or 0.0) / 1e3
        self._recent_a: deque[float] = deque(maxlen=_AVERAGED)
        self._high_since_s: float | None = None
        self._announced = False

    @property
    def is_settled(self) -> bool:
        """The board is known to draw current, or the operator has vouched for it."""
        return self._leakage is not None or self._session.state.sound_total_a is not None

    def restart(self) -> None:
        self._recent_a.clear()
        self._high_since_s, self._announced = None, False

    def check(self, current_a: float) -> None:
        """A high current must end, as it does when a fuse blows."""
        self._recent_a.append(current_a)
        sound_a = self._leakage.lot_a if self._leakage else self._session.state.sound_total_a
        limit_a = self._fixed_limit_a or (math.inf if sound_a is None else sound_a + self._bias.short_a / 2)
        if current_a <= limit_a or (self._leakage and self._leakage.stuck_since_s):
            if self._leakage is None and (self._announced or self._has_dropped()):
                self._fuse_blew(current_a)
            self._high_since_s, self._announced = None, False
            return
        now_s = self._session.clock.now()
        if self._high_since_s is None:
            self._high_since_s = now_s
        high_s = now_s - self._high_since_s
        if high_s > 0 and high_s >= self._protection.fuse_wait_s:
            raise Holding(self._too_high(current_a, limit_a))
        scans_s = (
            2 * self._session.settings.watch.scan_s if self._leakage else 0.0
        )  # They may yet explain it.
        if not self._announced and self._bias.is_steady and high_s >= scans_s:
            self._announced = True
            message = f"The total current has risen to {current_a * 1e3:.1f} mA."
            self._session.journal.event("warning", message, about="total_current")

    def at_stress(self) -> None:
        """With each sample. Without a scanner, the total is all the proof of stress that there is."""
        session, state = self._session, self._session.state
        if self._leakage or len(self._recent_a) < _AVERAGED or not self._bias.is_steady or self._high_since_s:
            return
        if max(self._recent_a) - min(self._recent_a) > self._bias.short_a / 2:
            return  # A step lies among these readings, so their mean is no level.
        sound_a, mean_a = state.sound_total_a, fmean(self._recent_a)
        least_a = _LEAST_A / (100 if session.station.ammeter else 1)
        fell = sound_a is not None and sound_a > 5 * least_a and max(self._recent_a) < _DEAD_BELOW * sound_a
        acknowledged = session.use_acknowledgement("no_bias")
        dead = fell or (mean_a < least_a and (sound_a is None or sound_a > 2 * least_a))
        if dead and session.settings.expects_leakage and not acknowledged:
            state.sound_total_a = None
            reason = (
                f"The board draws only {mean_a * 1e3:.2f} mA, so the bias may not reach it. Check its lead "
                "and its fuses, then resume: the run then goes on, with its stress marked unproven."
            )
            raise Holding(Hold("no_bias", reason, True))
        if sound_a is None:
            most_a = len(session.connected()) * self._protection.leakage_limit_ua * 1e-6
            state.sound_total_a = min(mean_a, most_a)
        elif min(self._recent_a) > _DEAD_BELOW * sound_a or sound_a <= 5 * least_a:
            share = session.settings.watch.scan_s / _FOLLOWS_IN_S
            state.sound_total_a = min(max(self._recent_a), sound_a + share * (mean_a - sound_a))

    def _has_dropped(self) -> bool:
        """By one short's worth, from a steady level."""
        if len(self._recent_a) < 3:
            return False
        first_a, second_a, now_a = (self._recent_a[at] / max(self._bias.short_a, 1e-9) for at in (-3, -2, -1))
        return abs(first_a - second_a) < 0.1 and abs(second_a - now_a - 1) < 0.15

    def _fuse_blew(self, current_a: float) -> None:
        session, now_s = self._session, self._session.clock.now()
        if math.isnan(session.ledger.before_fuse[0]):
            session.ledger.before_fuse[:] = session.ledger.pending
        if (session.state.sound_total_a or 0.0) > current_a + self._bias.short_a / 10:
            session.state.sound_total_a = None  # It was taken with the short in it, and is taken anew.
        self._recent_a.clear()
        message = f"The total current is back at {current_a * 1e3:.1f} mA: a device's fuse has blown."
        session.journal.event("fuse_blown", message, duration_s=now_s - (self._high_since_s or now_s))

    def _too_high(self, current_a: float, limit_a: float) -> Hold:
        found = f"The total current stays at {current_a * 1e3:.1f} mA, above {limit_a * 1e3:.1f} mA"
        mend = "Find the load, then resume."
        if self._protection.total_current_limit_ma:
            raised = self._session.how_to_set("protection.total_current_limit_ma", f"{current_a * 1500:.0f}")
            sound = self._leakage and (self._leakage.lot_a or 0.0) > limit_a
            mend = (
                f"The sound devices draw that, so {raised}."
                if sound
                else f"{mend} If the lot is sound, {raised}."
            )
        return Hold("over_current", f"{found}, and no fuse has acted. {mend}", True)

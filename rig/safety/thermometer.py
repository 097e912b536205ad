"""The oven's latest temperature, where it is heading, and whether it can be believed.

A frozen sensor looks in tolerance whatever the oven does, and a sound one may stand still for days. So a
reading is vouched for by its own movement, or by a second thermometer that stands as still: the board's,
or the lot's leakage. With neither, the oven's procedures nudge the setpoint.
"""

import math
from collections import deque
from itertools import islice
from operator import itemgetter

import numpy as np

from rig.recipe.settings import Settings
from rig.records import Hold
from rig.safety.device_rules import Scan, lot_change

HOT_C = 60.0
"""Above this, an oven with its heater off cools quickly enough to show it."""

_K_PER_DOUBLING = 10.0
_RUNS_AWAY_K = 5.0
_DOUBT_EVERY_S = 600.0
_STILL_BY_NATURE_FACTOR = 8
_HISTORY_EVERY_S, _HISTORY_POINTS = 30.0, 2880
_TREND_SPAN_K = 12.0
_CATCHES_UP_IN_S = 1800.0


class Thermometer:
    def __init__(self, settings: Settings) -> None:
        self._test_after_s = settings.protection.frozen_after_s
        self.temperature_c: float | None = None
        self._agrees_k = min(settings.profile.temperature_tolerance_c / 2, 1.0)
        self.moves = 0
        self.moved_s = 0.0
        self.is_vouched_for = not self._test_after_s
        self._second_then: float | Scan | None = None
        self._drifts_k: deque[float] = deque(maxlen=2)
        """The last two, of the second thermometer since the reading moved."""
        self._caught_up_k = 0.0
        """How much of that was the board following the oven after a ramp."""
        self._tested_s = -math.inf
        self._frozen: Hold | None = None
        self._history: deque[tuple[float, float]] = deque(maxlen=_HISTORY_POINTS)

    def observe(
        self,
        at_s: float,
        temperature_c: float | None,
        second: float | Scan | None = None,
        floor_a: float = 0.0,
    ) -> Hold | None:
        """`second` is the board's temperature, or a scan at steady bias. Reports a sensor found frozen."""
        before_c, self.temperature_c = self.temperature_c, temperature_c
        if temperature_c is None:
            return None
        if not self._history or at_s - self._history[-1][0] >= _HISTORY_EVERY_S:
            self._history.append((at_s, temperature_c))
        if not self._test_after_s:
            return None
        if temperature_c != before_c:
            self.is_vouched_for = before_c is not None
            self.moves += self.is_vouched_for
            self.moved_s, self._second_then, self._frozen = at_s, second, None
            self._caught_up_k = 0.0
            self._drifts_k.clear()
            return None
        if self._second_then is None:
            self._second_then = second
        elif (drift_k := _drift_k(second, self._second_then, floor_a)) is not None:
            self._drifts_k.append(drift_k)
            self.is_vouched_for = abs(drift_k) < self._agrees_k
            if isinstance(second, float) and drift_k > 1 and self._has_just_risen(at_s, temperature_c):
                self._caught_up_k = max(drift_k - max(second - temperature_c, 0.0), 0.0)
            if len(self._drifts_k) > 1 and min(self._drifts_k) - self._caught_up_k > _RUNS_AWAY_K:
                return self.found_frozen(f"while the board, or its leakage, rose by {drift_k:.0f} K's worth")
            return self._frozen
        self.is_vouched_for = False
        return self._frozen

    def _has_just_risen(self, at_s: float, temperature_c: float) -> bool:
        return any(
            at_s - then_s < _CATCHES_UP_IN_S and then_c < temperature_c - _RUNS_AWAY_K
            for then_s, then_c in islice(reversed(self._history), int(_CATCHES_UP_IN_S / _HISTORY_EVERY_S))
        )

    def bias_changed(self) -> None:
        """Leakage from before a break in the bias is no yardstick for that after it."""
        if isinstance(self._second_then, np.ndarray):
            self._second_then = None
            self._drifts_k.clear()

    def needs_test(self, now_s: float) -> bool:
        if not self._test_after_s:
            return False
        doubted = len(self._drifts_k) > 1 and min(map(abs, self._drifts_k)) > 1.5 * self._agrees_k
        if doubted and now_s - self._tested_s > _DOUBT_EVERY_S:
            return True
        # Each test writes the oven's memory, so one that has passed a test is then left to its witness.
        relaxed = self.is_vouched_for and self._tested_s > -math.inf
        return now_s - self.moved_s >= self._test_after_s * (_STILL_BY_NATURE_FACTOR if relaxed else 1)

    def passed_test(self, now_s: float) -> None:
        self._tested_s = now_s

    def found_frozen(self, when: str) -> Hold:
        """A hot oven must then be seen to cool before the run goes on. A cold one has no such way to show."""
        hold = Hold(
            "sensor",
            f"The oven's reading has stood at {self.temperature_c:g} °C {when}. "
            "Its sensor seems frozen, or its heater dead.",
        )
        self._frozen = hold if (self.temperature_c or 0.0) > HOT_C else None
        return hold

    def within(self, wanted_c: float, tolerance_c: float) -> bool:
        return self.temperature_c is not None and abs(self.temperature_c - wanted_c) <= tolerance_c + 1e-9

    def is_cooling_below(self, limit_c: float) -> bool:
        """Whether the readings, which fall exponentially towards the room's, are going to pass this."""
        recent: list[tuple[float, float]] = []
        for at_s, temperature_c in reversed(self._history):
            if recent and not -1.1 < temperature_c - recent[0][1] < _TREND_SPAN_K:
                break
            recent.append((at_s, temperature_c))
        recent = recent[: recent.index(max(recent, key=itemgetter(1))) + 1] if recent else []
        if not (third := len(recent) // 3):
            return False
        # Evenly in time, since a hold may have left a gap in the readings.
        times_s, readings_c = zip(*reversed(recent), strict=True)
        even_c = np.interp(np.linspace(times_s[0], times_s[-1], 3 * third), times_s, readings_c)
        first_c, middle_c, last_c = map(float, even_c.reshape(3, third).mean(axis=1))
        earlier_k, later_k = first_c - middle_c, middle_c - last_c
        if later_k < 0.02:
            return False
        # The further the fall that is still to come, the less surely its end is known.
        return later_k >= earlier_k or last_c - 1.5 * later_k**2 / (earlier_k - later_k) < limit_c + 0.5


def _drift_k(now: float | Scan | None, then: float | Scan, floor_a: float) -> float | None:
    if isinstance(now, float) and isinstance(then, float):
        return now - then
    if isinstance(now, np.ndarray) and isinstance(then, np.ndarray):
        change = lot_change(now, then, 10 * floor_a)
        return None if change is None else _K_PER_DOUBLING * math.log2(max(change, 1e-3))
    return None

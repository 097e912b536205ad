"""Whether the oven and the board are getting to their target, and why they are not."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import itemgetter

import numpy as np

from rig.recipe.sections import Protection
from rig.recipe.values import COLD_C
from rig.records import Hold
from rig.safety import thresholds
from rig.safety.holds import hold


@dataclass(frozen=True)
class Progress:
    """How near a temperature has come to a band, and when it last came nearer."""

    nearest_k: float
    since_s: float

    def after(self, now_s: float, away_k: float, step_k: float) -> "Progress":
        has_arrived = away_k == 0 < self.nearest_k
        return Progress(away_k, now_s) if has_arrived or away_k < self.nearest_k - step_k else self


def distance_k(readings_c: Sequence[float], low_c: float, high_c: float) -> float:
    """How far the furthest of these readings lies outside the band."""
    return round(max(low_c - min(readings_c), max(readings_c) - high_c, 0.0), 6)


def board_after(
    before: Mapping[int, Progress],
    now_s: float,
    readings_c: Sequence[float | None],
    low_c: float,
    high_c: float,
) -> tuple[dict[int, Progress], bool]:
    """Each thermometer's progress after these readings, and whether the board has settled.

    One that stays warmer or cooler than the oven's sensor has settled when it comes no nearer to the band.
    """
    after, has_settled = dict(before), True
    for index, reading_c in enumerate(readings_c):
        if reading_c is not None:
            away_k = distance_k([reading_c], low_c, high_c)
            after[index] = before.get(index, Progress(away_k, now_s)).after(
                now_s, away_k, thresholds.BOARD_PROGRESS_K
            )
            has_settled &= not away_k or now_s - after[index].since_s > thresholds.BOARD_PROGRESS_WITHIN_S
    return after, has_settled


def is_coasting(reading_c: float, target_c: float) -> bool:
    """Above its setpoint near the room's temperature the heater is off, so no sensor could mislead it."""
    return target_c <= thresholds.HOT_C and reading_c > target_c + thresholds.OVEN_PROGRESS_K


def is_cooling_below(history: Sequence[tuple[float, float]], limit_c: float) -> bool:
    """Whether readings (seconds, °C), which fall exponentially towards the room's, will pass this limit."""
    recent: list[tuple[float, float]] = []
    for at_s, temperature_c in reversed(history):
        above_last_k = temperature_c - history[-1][1]
        if not -thresholds.COOLING_NOISE_K < above_last_k < thresholds.COOLING_SPAN_K:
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
    if later_k < thresholds.LEAST_COOLING_K:
        return False
    if later_k >= earlier_k:
        return True
    still_to_come_k = thresholds.COOLING_AHEAD_FACTOR * later_k**2 / (earlier_k - later_k)
    return last_c - still_to_come_k < limit_c + thresholds.OVEN_PROGRESS_K


@dataclass(frozen=True)
class Stall:
    """An oven that does not get into its band."""

    finding: str
    swings: bool = False
    could_meet: float | None = None
    """A tolerance that it would meet, or a limit if it has to cool below one."""

    def hold(self, change: str) -> Hold:
        """`change` says how to set `could_meet`. An oven that swings needs the operator."""
        advice = f"If it cannot do better, {change}." if change else ""
        return replace(hold("temperature", self.finding, advice), needs_operator=self.swings)


class Approach:
    """The oven's way into a band. `low_c` is minus infinity if it only has to cool below `high_c`."""

    def __init__(self, protection: Protection, low_c: float, high_c: float, now_s: float) -> None:
        self._protection, self._low_c, self._high_c = protection, low_c, high_c
        self._progress = Progress(math.inf, now_s)
        self._strayed_s = math.inf
        """When an oven that had long been in the band was first seen outside it."""
        self._in_band_since_s = math.inf
        self._recent: deque[tuple[float, float]] = deque()
        self.is_steady = False
        """It has stayed in the band so long that brief excursions are allowed, as they are in the stress."""

    @property
    def has_been_in_band(self) -> bool:
        return self._progress.nearest_k == 0

    def follow(self, now_s: float, reading_c: float, history: Sequence[tuple[float, float]]) -> Stall | None:
        """Take one more reading. `history` is as for `is_cooling_below`."""
        patience_s = self._protection.stalled_after_s
        self._recent.append((now_s, reading_c))
        while now_s - self._recent[0][0] > patience_s:
            self._recent.popleft()
        away_k = distance_k([reading_c], self._low_c, self._high_c)
        self._progress = self._progress.after(now_s, away_k, thresholds.OVEN_PROGRESS_K)
        self._in_band_since_s = math.inf if away_k else min(self._in_band_since_s, now_s)
        self.is_steady |= now_s - self._in_band_since_s >= patience_s
        if self.is_steady and not away_k:
            self._strayed_s = math.inf
        if not away_k or now_s - self._progress.since_s <= patience_s:
            return None
        if self.has_been_in_band:  # An oven that is not steady is allowed one brief excursion.
            self._strayed_s = min(self._strayed_s, now_s)
            if now_s - self._strayed_s < self._protection.out_of_tolerance_s:
                return None
        readings_c = [each_c for _, each_c in self._recent]
        if min(readings_c) < self._low_c or not is_cooling_below(history, self._high_c):
            return self._stall(readings_c)
        self._progress = replace(self._progress, since_s=now_s - patience_s / 2)
        return None

    def _stall(self, readings_c: list[float]) -> Stall:
        low_c, high_c, minutes = self._low_c, self._high_c, self._protection.stalled_after_s / 60
        least_c, most_c, middle_c = min(readings_c), max(readings_c), (low_c + high_c) / 2
        is_band = low_c > -math.inf
        goal = f"{middle_c:g} ± {high_c - middle_c:g} °C" if is_band else f"{high_c:g} °C"
        found = f"In the last {minutes:.0f} min the oven read {least_c:.1f} to {most_c:.1f} °C"
        needed = max(most_c - middle_c, middle_c - least_c) if is_band else most_c + 0.5
        could_meet = math.ceil(2 * needed + 0.5) / 2  # A little more, in steps of 0.5 K.
        inside = [low_c <= each_c <= high_c for each_c in readings_c]
        if sum(before and not after for before, after in pairwise(inside)) >= 2:
            finding = f"{found}: it cannot stay within {goal}. Its control loop may need tuning"
            return Stall(finding, swings=True, could_meet=could_meet)
        if readings_c[-1] < low_c:
            return Stall(f"{found}, and came no nearer to {goal}. Its heater may have failed")
        if high_c < COLD_C:
            return Stall(f"{found}, and came no nearer to {goal}. Its cooling may have failed")
        return Stall(f"{found}: it does not cool to {goal}. The room may be too warm", could_meet=could_meet)

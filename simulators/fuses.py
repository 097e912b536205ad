"""Each position's fuse. It heats by I²t above the current that it holds, and cools below it."""

import math
from typing import Any

import numpy as np

from simulators.lot import Floats

# An assumption, in multiples of the rating. At twice its rating such a fuse blows in 79 s.
_HOLDS, _BLOWS_IN_A_MINUTE = 1.28, 2.18


class Fuses:
    def __init__(self, rating_a: float) -> None:
        """A rating of 0 means that there are no fuses."""
        self._holds_a = _HOLDS * rating_a or math.inf
        self._blows_at_a2s = (_BLOWS_IN_A_MINUTE**2 - _HOLDS**2) * rating_a**2 * 60
        self.blown_s: dict[int, float] = {}
        self._heat_a2s: dict[int, float] = {}
        self._excess_a2: dict[int, float] = {}
        """Of the fuses that are warm or overloaded: how fast each heats or, if negative, cools."""

    def carry(self, currents_a: Floats) -> None:
        """The currents from now on."""
        positions = set(self._heat_a2s)
        if currents_a.max() > self._holds_a:
            positions.update((np.flatnonzero(currents_a > self._holds_a) + 1).tolist())
        self._excess_a2 = {at: float(currents_a[at - 1]) ** 2 - self._holds_a**2 for at in sorted(positions)}

    def due_s(self, now_s: float) -> float:
        """When the next one blows."""
        due_s = math.inf
        for position, excess_a2 in self._excess_a2.items():
            if excess_a2 > 0:
                left_a2s = self._blows_at_a2s - self._heat_a2s.get(position, 0.0)
                due_s = min(due_s, now_s + left_a2s / excess_a2 + 1e-6)
        return due_s

    def elapse(self, seconds: float, until_s: float) -> bool:
        """True if one has blown."""
        one_blew = False
        for position, excess_a2 in self._excess_a2.items():
            heat_a2s = self._heat_a2s.pop(position, 0.0) + excess_a2 * seconds
            if heat_a2s >= self._blows_at_a2s:
                self.blown_s[position] = until_s
                one_blew = True
            elif heat_a2s > 0:
                self._heat_a2s[position] = heat_a2s
        return one_blew

    def save(self) -> dict[str, Any]:
        return {
            "blown_s": [list(pair) for pair in self.blown_s.items()],
            "fuse_heat": [list(pair) for pair in self._heat_a2s.items()],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.blown_s = dict(saved["blown_s"])
        self._heat_a2s = {at: heat for at, heat in saved["fuse_heat"] if at not in self.blown_s}

"""The bench's scanners as one: each takes its share of the positions, and all scan at the same time."""

import random
from collections.abc import Callable, Sequence
from itertools import chain
from operator import methodcaller
from typing import Any, Protocol

import numpy as np

from rig.host.clock import Clock
from rig.safety.device_rules import Scan

FINE_CHUNK = 10
"""So many fine readings keep the control loop from its other work for about half a second."""
_MAINS_CYCLE_S = 0.02


class _Line(Protocol):
    @property
    def driver(self) -> Any: ...

    def call(self, action: Callable[[Any], Any]) -> Any: ...


def shares(count: int, scanners: int) -> list[range]:
    size = -(-count // scanners)
    return [range(turn * size + 1, min((turn + 1) * size, count) + 1) for turn in range(scanners)]


class Scanners:
    def __init__(self, lines: Sequence[_Line], count: int, clock: Clock) -> None:
        self._parts = list(zip(lines, shares(count, len(lines)), strict=True))
        self._count, self._clock = count, clock
        self._everything = [(line, share, list(range(1, len(share) + 1))) for line, share in self._parts]
        self._dither = random.Random(0)

    def rounds(self, size: int) -> list[list[int]]:
        """All positions, `size` from each scanner at a time."""
        return [
            [position for _, share in self._parts for position in share[start : start + size]]
            for start in range(0, len(self._parts[0][1]), size)
        ]

    def read_all(self) -> Scan:
        return np.fromiter(chain(*self._scan(self._everything, fine=False)), float)

    def read(self, positions: Sequence[int], fine: bool = False) -> Scan:
        """Amperes by position; NaN for those not asked for."""
        if fine:  # What hum is left must not be met in the same phase each time, or it would not average out.
            self._clock.sleep(_MAINS_CYCLE_S * self._dither.random())
        asked = [
            (line, share, own)
            for line, share in self._parts
            if (own := [position - share.start + 1 for position in positions if position in share])
        ]
        scan = np.full(self._count, np.nan)
        for (_, share, own), currents_a in zip(asked, self._scan(asked, fine), strict=True):
            scan[np.array(own) + share.start - 2] = currents_a
        return scan

    def _scan(self, asked: list[tuple[_Line, range, list[int]]], fine: bool) -> list[list[float]]:
        if fine:
            return [line.call(methodcaller("read_leakage_a", own, fine=True)) for line, _, own in asked]
        for line, _, own in asked[1:]:
            if hasattr(line.driver, "start_scan"):
                line.call(methodcaller("start_scan", own))
        return [line.call(methodcaller("read_leakage_a", own)) for line, _, own in asked]

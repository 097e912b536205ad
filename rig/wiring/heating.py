"""How a device's leakage heats it, behind a resistor that takes away voltage as the current grows.

The leakage is proportional to the device's voltage, and doubles with every `DOUBLING_K`. Each steady state
is described by the share of the bus voltage that is lost in the resistors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from rig.recipe.circuit import Position

DOUBLING_K = 12.0
"""An assumption that suits silicon near 135 °C."""
_LEAST_STABLE_SHARE = (3 - math.sqrt(3)) / 6
"""Where `Heating._feedback` has its maximum. A device that is stable there is stable everywhere."""


def crossing(rising: Callable[[float], float], level: float, low: float, high: float) -> float:
    """Where a rising function reaches a level, by bisection."""
    for _ in range(60):
        middle = (low + high) / 2
        if rising(middle) < level:
            low = middle
        else:
            high = middle
    return high


@dataclass(frozen=True)
class Runaway:
    unheated_a: float
    """A device runs away if it leaks more than this before it heats itself."""
    reading_a: float
    """The current of such a device at the moment when it becomes unstable."""


@dataclass(frozen=True)
class Heating:
    bus_v: float
    series_ohm: float
    k_per_w: float

    @classmethod
    def of(cls, position: Position, bus_v: float, k_per_w: float) -> Self:
        """Once the clamp conducts, the sense resistor no longer helps to limit the current."""
        sense_v = _LEAST_STABLE_SHARE * bus_v * position.sense_ohm / position.series_ohm
        is_clamped = position.clamp_v is not None and sense_v > position.clamp_v
        return cls(bus_v, position.limiter_ohm if is_clamped else position.series_ohm, k_per_w)

    def rise_k(self, current_a: float) -> float:
        """Of a device that carries this current."""
        device_v = max(self.bus_v - current_a * self.series_ohm, 0.0)
        return device_v * current_a * self.k_per_w

    def runaway(self) -> Runaway | None:
        """None if no device can run away."""
        if self._feedback(_LEAST_STABLE_SHARE) <= 1:
            return None
        share = crossing(self._feedback, 1.0, 0.0, _LEAST_STABLE_SHARE)
        return Runaway(self._unheated_a(share), self._current_a(share))

    def settled_a(self, unheated_a: float) -> float | None:
        """The current once the device has heated itself. None if it runs away."""
        runaway = self.runaway()
        if runaway and unheated_a > runaway.unheated_a:
            return None
        highest_share = runaway.reading_a * self.series_ohm / self.bus_v if runaway else 1 - 1e-9
        return self._current_a(crossing(self._unheated_a, unheated_a, 0.0, highest_share))

    def _current_a(self, share: float) -> float:
        return share * self.bus_v / self.series_ohm

    def _unheated_a(self, share: float) -> float:
        """What a device in this steady state would leak at the oven's temperature and the full voltage."""
        current_a = self._current_a(share)
        return current_a / (1 - share) * 2 ** (-self.rise_k(current_a) / DOUBLING_K)

    def _feedback(self, share: float) -> float:
        """Above 1, a small rise in current causes a larger one."""
        doublings = self.k_per_w * self.bus_v**2 / self.series_ohm / DOUBLING_K
        return math.log(2) * doublings * share * (1 - share) * (1 - 2 * share)

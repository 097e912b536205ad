"""The run's two clocks: stress hours and equivalent hours. Only observed time earns either."""

from collections.abc import Callable
from typing import NamedTuple

from rig.records import RunState


class Observation(NamedTuple):
    at_s: float
    temperature_c: float | None
    voltage_v: float | None
    in_tolerance: bool
    """Stress is on, and temperature and voltage are within their bands."""
    vouched_for: bool = True
    """The oven's sensor is known to be live, and the bias to reach the board."""


class Earned(NamedTuple):
    """What one observation added."""

    equivalent_hours: float = 0.0
    unbiased_hours: float = 0.0
    """The same for a device that the bias did not reach."""
    stress_hours: float = 0.0
    hours_in_tolerance: float = 0.0
    gap_s: float = 0.0


class StressClock:
    """An interval counts when the observations at both its ends allow it, and is banked once vouched for."""

    def __init__(
        self, state: RunState, factor: Callable[[float, float], float], longest_interval_s: float
    ) -> None:
        self._state, self._factor, self._longest_interval_s = state, factor, longest_interval_s
        self._last: Observation | None = None
        self._last_factors: tuple[float, float] | None = None
        self.unbanked_hours = 0.0

    def observe(self, seen: Observation) -> Earned:
        last, before = self._last, self._last_factors
        now = None
        if seen.temperature_c is not None and seen.voltage_v is not None:
            now = self._factor(seen.temperature_c, seen.voltage_v), self._factor(seen.temperature_c, 0.0)
        self._last, self._last_factors = seen, now
        if last is None:
            return Earned()
        interval_s = seen.at_s - last.at_s
        if interval_s > self._longest_interval_s:
            self.unbanked_hours = 0.0
            return Earned(gap_s=interval_s)
        hours, equivalent_hours, unbiased_hours, banked_hours = interval_s / 3600, 0.0, 0.0, 0.0
        # The baseline is the origin of the analysis, so nothing is earned before it.
        if now and before and self._state.readouts:
            equivalent_hours, unbiased_hours = (
                (now[0] + before[0]) / 2 * hours,
                (now[1] + before[1]) / 2 * hours,
            )
            self._state.equivalent_hours += equivalent_hours
        if not (last.in_tolerance and seen.in_tolerance):
            self.unbanked_hours = 0.0
            return Earned(equivalent_hours, unbiased_hours)
        self.unbanked_hours += hours
        if seen.vouched_for:
            banked_hours, self.unbanked_hours = self.unbanked_hours, 0.0
            self._state.stress_hours += banked_hours
        return Earned(equivalent_hours, unbiased_hours, banked_hours, hours)

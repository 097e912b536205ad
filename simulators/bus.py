"""The high-voltage bus: a capacitor that the supply charges and the resistors and devices drain."""

import math

from simulators.circuit import REVERSE_BREAKDOWN_V

DUMP_OHM = 11_000.0

_FARAD = 50e-6
_BLEEDER_OHM = 100_000.0
"""Inside the supply, ahead of its ammeter, so that no reading includes it."""
_EMPTY_V = 0.01


class Bus:
    def __init__(self, slew_v_per_s: float) -> None:
        self._slew_v_per_s = slew_v_per_s
        self.volts = 0.0
        self.current_limited = False
        self.moving = False
        self._driven_v: float | None = None
        self._decay_per_s = 0.0

    def drive(self, volts: float, limit_a: float, ohmic_siemens: float, reverse_siemens: float) -> None:
        """The supply holds the voltage, or as much of it as its current limit allows."""
        wanted_a = ohmic_siemens * volts + reverse_siemens * max(0.0, volts - REVERSE_BREAKDOWN_V)
        self.current_limited = wanted_a > limit_a
        if self.current_limited:
            if ohmic_siemens * REVERSE_BREAKDOWN_V > limit_a:
                volts = limit_a / ohmic_siemens
            else:
                volts = (limit_a + reverse_siemens * REVERSE_BREAKDOWN_V) / (ohmic_siemens + reverse_siemens)
        self._driven_v = volts
        if abs(volts - self.volts) < 1.0:
            self.volts = volts
        self.moving = self.volts != volts

    def release(self, load_siemens: float, can_discharge: bool) -> None:
        self._driven_v = None
        self.current_limited = False
        self._decay_per_s = (load_siemens + 1 / _BLEEDER_OHM) / _FARAD
        self.moving = can_discharge and self.volts > 0

    def elapse(self, seconds: float) -> None:
        if self._driven_v is None:
            self.volts *= math.exp(-self._decay_per_s * seconds)
            if self.volts < _EMPTY_V:
                self.volts = 0.0
        else:
            stride_v = self._slew_v_per_s * seconds
            self.volts += max(-stride_v, min(stride_v, self._driven_v - self.volts))

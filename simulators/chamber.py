"""The oven: a lagging heater in a leaky box, and the control loop that every oven model shares."""

import math

from simulators.faults import Timeline
from simulators.noise import Noise
from simulators.spec import BenchSpec

TICK_S = 4.0

_USUAL_CUT_OUT_C = 160.0
_CUT_OUT_ABOVE_PROFILE_K = 10.0
_HEATER_LAG_S = 60.0
_RESPONSE_S = 55.0
_FASTEST_K_PER_S = 4 / 60
_DRIFT_K = 4.0
_SWING_PERIOD_S = 600.0
_WOUND_UP_S = 300.0
_FULL_OVERSHOOT_AFTER_K = 50.0
_LONGEST_LAG_S = 120.0
_FAULTS = (
    "heater_failure",
    "heater_stuck_on",
    "sensor_break",
    "sensor_frozen",
    "temperature_drift",
    "mains_loss",
)


class Chamber:
    def __init__(self, spec: BenchSpec, faults: Timeline, noise: Noise) -> None:
        self._world = spec.world
        self._room_c, self._cooling_s = spec.world.room_c, 60 * spec.world.oven_cooling_minutes
        self._lag_s = max(min(spec.settling_s / 4, _LONGEST_LAG_S), TICK_S)
        needed_c = max(spec.temperature_c, spec.reference_c or 0.0) + _CUT_OUT_ABOVE_PROFILE_K
        self.cut_out_c = spec.world.oven_max_c or max(_USUAL_CUT_OUT_C, needed_c)
        self.start_at(self._room_c)
        self.disturbed_s = -math.inf
        """When a fault last acted on it."""
        self.heat_k_per_s = 0.0
        self.frozen_c: float | None = None
        self.due_s = math.inf
        """The next tick; never while nothing moves."""
        self._faults = faults
        self._noise = noise
        self._disturbed = False
        self.power_up()

    def start_at(self, temperature_c: float) -> None:
        self.temperature_c = self._mean_c = temperature_c
        self.load_c = temperature_c
        """Of a mass that takes the time to follow which the test allows for settling."""
        self._swing_k = 0.0

    def power_up(self) -> None:
        self.setpoint_c = 0.0
        self.working_setpoint_c = 0.0
        self.ramp_k_per_s = 0.0
        self.regulating = True
        self.manual_output = 0.0
        """From 0 to 1; drives the heater while the loop is not regulating."""
        self.output = 0.0
        self._windup_k = 0.0
        self._unwinds_s = math.inf

    @property
    def heater_on(self) -> bool:
        """Heating now, or set to heat as soon as the oven has cooled."""
        if self._faults.has("mains_loss"):
            return False
        asked = self.setpoint_c > self._room_c if self.regulating else self.manual_output > 0
        return asked or self._faults.has("heater_stuck_on")

    def aim(self, setpoint_c: float) -> None:
        """A ramp starts from the present temperature."""
        rise_k = max(0.0, setpoint_c - self._mean_c)
        self._windup_k = self._world.oven_overshoot_c * min(1.0, rise_k / _FULL_OVERSHOOT_AFTER_K)
        self._unwinds_s = math.inf
        self.setpoint_c = setpoint_c
        self.working_setpoint_c = self._sensed_c() if self.ramp_k_per_s else setpoint_c

    def wake(self, now_s: float) -> None:
        """Take note of a changed setting or fault."""
        if not self._faults.has("sensor_frozen"):
            self.frozen_c = None
        elif self.frozen_c is None:
            self.frozen_c = self.temperature_c + 0.05 * self._noise.one()
        was, self._disturbed = self._disturbed, any(map(self._faults.has, _FAULTS))
        if was or self._disturbed:
            self.disturbed_s = math.inf if self._disturbed else now_s
        self.due_s = (now_s // TICK_S + 1) * TICK_S

    def tick(self) -> None:
        gap_k = self.setpoint_c - self.working_setpoint_c
        stride_k = self.ramp_k_per_s * TICK_S or math.inf
        self.working_setpoint_c += max(-stride_k, min(stride_k, gap_k))

        if self._windup_k and self._unwinds_s == math.inf and self._mean_c > self.setpoint_c - 3:
            self._unwinds_s = self.due_s + _WOUND_UP_S
        elif self.due_s >= self._unwinds_s:
            self._windup_k = 0.0

        loss = (self._mean_c - self._room_c) / self._cooling_s
        full = loss + _FASTEST_K_PER_S
        self.output = self._heater_output(full)
        unmet = self.output * full - self.heat_k_per_s
        self.heat_k_per_s += unmet * TICK_S / _HEATER_LAG_S
        self._mean_c += (self.heat_k_per_s - loss) * TICK_S

        # The ripple of an on/off loop comes and goes with its switching.
        swing_k = self._world.oven_swing_c if 0 < self.output < 1 else 0.0
        self._swing_k += (swing_k - self._swing_k) * TICK_S / _HEATER_LAG_S
        self.temperature_c = self._mean_c + self._swing_k * math.sin(math.tau * self.due_s / _SWING_PERIOD_S)
        behind_k = self.temperature_c - self.load_c
        self.load_c += behind_k * TICK_S / self._lag_s

        steady = abs(unmet) + abs(self.heat_k_per_s - loss) < 2e-6 and abs(gap_k) < 1e-9
        still = steady and abs(behind_k) + self._swing_k < 0.01 and not self._windup_k
        self.due_s = math.inf if still else self.due_s + TICK_S

    def indicated_c(self) -> float | None:
        """What the controller shows; None with a broken sensor."""
        if self._faults.has("sensor_break"):
            return None
        reading_c = self.frozen_c
        if reading_c is None:
            reading_c = self.temperature_c + self._world.oven_noise_c * self._noise.one()
        return round(reading_c / self._world.oven_step_c) * self._world.oven_step_c

    def _sensed_c(self) -> float:
        return self._mean_c if self.frozen_c is None else self.frozen_c

    def _heater_output(self, full_k_per_s: float) -> float:
        has = self._faults.has
        if has("mains_loss") or has("heater_failure") or self.temperature_c >= self.cut_out_c:
            return 0.0
        if has("heater_stuck_on"):
            return 1.0
        if not self.regulating:
            return self.manual_output
        if has("sensor_break"):
            return 0.0
        sensed_c = self._sensed_c()
        error_k = self.working_setpoint_c - sensed_c - (_DRIFT_K if has("temperature_drift") else 0.0)
        error_k += self._windup_k if self._unwinds_s < math.inf else 0.0
        # The first term stands for the integral action, which has learnt what the box loses.
        demand = (sensed_c - self._room_c) / self._cooling_s + error_k / _RESPONSE_S
        return max(0.0, min(1.0, demand / full_k_per_s))

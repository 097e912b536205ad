"""The oven: its limits, and whether its sensor can be believed.

A frozen sensor looks in tolerance whatever the oven does, and a good one may show one value for days. So a
still reading is never taken for a fault. Only a direct test decides: the reading must follow the setpoint.
"""

import math
from collections.abc import Sequence

from analysis.wording import beside
from drivers import OvenReading
from rig.recipe.settings import Settings
from rig.recipe.values import WARMEST_ROOM_C
from rig.records import Hold, Sensor
from rig.safety import thresholds
from rig.safety.device_rules import Currents, measured_lot_change
from rig.safety.holds import hold


def oven_fault(settings: Settings, oven: OvenReading, setpoint_c: float | None, biased: bool) -> Hold | None:
    """`setpoint_c` is None while the heater should be off."""
    if oven.temperature_c is None:
        return hold("sensor", "The oven reports a broken temperature sensor.")
    limit_c = settings.over_temperature_c if biased else settings.overshoot_c
    if biased and settings.is_cold and setpoint_c != settings.readouts.reference_c:
        # In a warm chamber, the leakage of good devices could rise above a limit that is set for the cold.
        limit_c -= max(settings.readouts.reference_c - settings.profile.temperature_c, 0.0)
    if oven.temperature_c > limit_c:
        measured = f"The oven reached {beside(oven.temperature_c, limit_c)} °C; the limit is {limit_c:g} °C."
        return hold("over_temperature", measured)
    if setpoint_c is not None and not oven.heating:
        return hold("setpoint", "The oven's control loop is off.")
    if setpoint_c is not None and abs(oven.setpoint_c - setpoint_c) > thresholds.SETPOINT_STEP_K:
        return hold(
            "setpoint", f"The oven's setpoint has changed from {setpoint_c:g} to {oven.setpoint_c:g} °C."
        )
    return None


def board_too_hot(settings: Settings, board_c: Sequence[float]) -> Hold | None:
    """Most of the board's thermometers are above the devices' rating, whatever the oven's own sensor says."""
    limit_c = max(settings.devices.max_temperature_c or 0.0, settings.overshoot_c)
    if 2 * sum(reading_c > limit_c for reading_c in board_c) <= len(board_c):
        return None
    measured = f"The board reached {beside(max(board_c), limit_c)} °C; the limit is {limit_c:g} °C."
    return hold("over_temperature", measured)


def too_hot_to_go_on(settings: Settings, temperature_c: float) -> Hold | None:
    """The threshold for going on lies below the one that stops the run."""
    # A chamber that is off gets no colder than the room.
    limit_c = max(settings.top_of_band_c - settings.profile.temperature_tolerance_c / 2, WARMEST_ROOM_C)
    if temperature_c <= limit_c:
        return None
    measured = f"The oven is at {beside(temperature_c, limit_c)} °C and must cool to {limit_c:g} °C."
    return hold("temperature", measured)


def is_within(temperature_c: float | None, wanted_c: float, tolerance_c: float) -> bool:
    return temperature_c is not None and abs(temperature_c - wanted_c) <= tolerance_c + 1e-9


def out_of_band(
    temperature_c: float | None, wanted_c: float, tolerance_c: float, outside_s: float, allowed_s: float
) -> Hold | None:
    if is_within(temperature_c, wanted_c, tolerance_c) or outside_s < allowed_s:
        return None
    measured = f"The oven has been outside {wanted_c:g} ± {tolerance_c:g} °C for {outside_s:.0f} s"
    if temperature_c is not None:
        measured += f", at {beside(temperature_c, wanted_c - tolerance_c, wanted_c + tolerance_c)} °C"
    return hold("temperature", measured)


def sensor_after(sensor: Sensor | None, now_utc: float, reading_c: float) -> Sensor:
    """What is known of the sensor after one more reading. Any change shows that it works."""
    if sensor is None or reading_c != sensor.reading_c:
        return Sensor(reading_c, changed_utc=now_utc, read_utc=now_utc)
    return Sensor(reading_c, sensor.changed_utc, now_utc, sensor.is_frozen)


def has_jumped(sensor: Sensor, now_utc: float, reading_c: float) -> bool:
    """A still reading that changes faster than any oven can had been stuck."""
    was_still = sensor.read_utc - sensor.changed_utc >= thresholds.STILL_S
    possible_k = thresholds.JUMP_K + thresholds.FASTEST_K_PER_S * (now_utc - sensor.read_utc)
    return was_still and abs(reading_c - sensor.reading_c) > possible_k


def fails_to_cool(reading_c: float, setpoint_c: float | None, unchanged_s: float) -> bool:
    """`unchanged_s` is the time since the heater was turned down, if the reading has not changed since."""
    is_turned_down = setpoint_c is None or setpoint_c < reading_c - thresholds.SENSOR_TEST_STEPS[-1][0]
    return reading_c > thresholds.HOT_C and is_turned_down and unchanged_s > thresholds.COOLING_SHOWS_S


def fails_to_heat(reading_c: float, lowest_c: float, ramp_c_per_min: float, unchanged_s: float) -> bool:
    """For an oven that is heating towards a band whose lower end is `lowest_c`."""
    ramp_s = 60 * thresholds.HEATING_SHOWS_K / ramp_c_per_min if ramp_c_per_min else 0.0
    return reading_c < lowest_c - 1 and unchanged_s > thresholds.HEATING_SHOWS_S + ramp_s


def sensor_needs_test(still_s: float, tested_s: float, second_k: float | None, test_after_s: float) -> bool:
    """`tested_s` is the time since the last test, or infinity.

    `second_k` is how far the board or the lot's leakage has moved under the still reading, if known.
    """
    if second_k is not None and abs(second_k) > thresholds.SECOND_OPINION_K:
        return tested_s > thresholds.RETEST_AFTER_S
    is_agreed = second_k is not None and math.isfinite(tested_s)
    return still_s >= test_after_s * (thresholds.AGREED_TEST_FACTOR if is_agreed else 1)


def leakage_change_k(now_a: Currents, then_a: Currents) -> float | None:
    """The change of temperature that would explain the lot's change. Currents are verified, or NaN."""
    factor = measured_lot_change(now_a, then_a, 0.0)
    return None if factor is None else thresholds.K_PER_DOUBLING * math.log2(factor)


def setpoint_for_test_c(setpoint_c: float, reading_c: float, step_k: float, highest_c: float) -> float:
    """A hot oven is tested downwards, which is safe. A cool one goes up, if the devices' rating allows."""
    higher_c = max(setpoint_c, reading_c) + step_k
    if setpoint_c > thresholds.HOT_C or higher_c > highest_c:
        return min(setpoint_c, reading_c) - step_k
    return higher_c


def sensor_frozen(reading_c: float, when: str) -> Hold:
    return hold("sensor", f"The oven's reading stayed at {reading_c:g} °C {when}.")

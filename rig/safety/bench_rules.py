"""Bench protection: pure functions from readings to the hold that they call for, if any."""

import math

from drivers import BiasLimits, OvenReading, SupplyReading, SwitchState
from rig.recipe.settings import Settings
from rig.records import Hold

DOOR_OPEN = Hold(
    "door", "The door is open, or was. Close it, see that nobody is at the bench, and resume.", True
)
_PROTECTION = {
    "over_voltage": "over-voltage",
    "over_current": "over-current",
    "over_temperature": "over-temperature",
    "other": "fault",
}


def bias_limits(settings: Settings, voltage_v: float) -> BiasLimits:
    return BiasLimits(voltage_v, settings.over_voltage_v(voltage_v), settings.bias.current_limit_ma / 1e3)


def door_is_open(switch_says_closed: bool | None, supply: SupplyReading) -> bool:
    """On a bench without a switch (None), the door is all there is in the supply's interlock loop."""
    return "interlock" in supply.trips if switch_says_closed is None else not switch_says_closed


def protection_trip(supply: SupplyReading) -> Hold | None:
    names = [name for trip, name in _PROTECTION.items() if trip in supply.trips]
    if names:
        reason = f"The supply's {' and '.join(names)} protection tripped. Find the cause, then resume."
        return Hold("supply_trip", reason, True)
    return None


def output_lost(supply: SupplyReading, limits_kept: bool) -> Hold:
    """Why an output that should be on is off. Where no cause shows, a person may be at the bench."""
    if trip := protection_trip(supply):
        return trip
    if "mains" in supply.trips or not limits_kept:
        return Hold("reset", "The supply lost its mains or its settings.")
    if "interlock" in supply.trips:
        return DOOR_OPEN
    if "watchdog" in supply.trips:
        return Hold("watchdog", "The supply heard nothing for too long, and its watchdog dropped the bias.")
    reason = "The supply's output went off by its interlock or its front panel. Check the bench, then resume."
    return Hold("supply_off", reason, True)


def voltage_in_tolerance(settings: Settings, measured_v: float, wanted_v: float) -> bool:
    return abs(measured_v - wanted_v) <= wanted_v * settings.profile.voltage_tolerance_pct / 100


def bias_fault(settings: Settings, supply: SupplyReading, wanted_v: float) -> Hold | None:
    if supply.current_limited:
        reason = (
            f"The supply is in current limit at {supply.current_a * 1e3:.0f} mA and {supply.voltage_v:.0f} V."
        )
        return Hold("current_limit", reason)
    return voltage_fault(settings, "supply", supply.voltage_v, wanted_v)


def voltage_fault(settings: Settings, role: str, measured_v: float, wanted_v: float) -> Hold | None:
    if voltage_in_tolerance(settings, measured_v, wanted_v):
        return None
    band = f"{wanted_v:g} V ± {settings.profile.voltage_tolerance_pct:g} %"
    return Hold("voltage", f"The {role} reads {measured_v:.1f} V, outside {band}.")


def limits_match(found: BiasLimits, wanted: BiasLimits) -> bool:
    """To within the supplies' setting resolution."""
    pairs = zip(vars(found).values(), vars(wanted).values(), (0.1, 1.0, 0.001), strict=True)
    return all(math.isclose(a, b, rel_tol=0.002, abs_tol=step) for a, b, step in pairs)


def limits_changed(found: BiasLimits, wanted: BiasLimits) -> Hold | None:
    if limits_match(found, wanted):
        return None
    reason = (
        f"The supply's settings were changed to {found.voltage_v:g} V, {found.current_a * 1e3:g} mA "
        f"and an over-voltage limit of {found.over_voltage_v:g} V."
    )
    return Hold("setpoint", reason)


def relays_changed(found: SwitchState, connected: set[int]) -> Hold | None:
    if found == SwitchState(frozenset(connected), frozenset(), bias_permitted=True, discharging=False):
        return None
    return Hold("reset", "The relays are not as they were set. A relay board may have lost power.")


def oven_fault(settings: Settings, oven: OvenReading, setpoint_c: float | None, biased: bool) -> Hold | None:
    """`setpoint_c` is None while the heater should be off."""
    if oven.temperature_c is None:
        return Hold("sensor", "The oven reports a broken temperature sensor.")
    limit_c = settings.over_temperature_c if biased else settings.overshoot_c
    if oven.temperature_c > limit_c:
        reason = (
            f"The oven reached {oven.temperature_c:.1f} °C; the limit is {limit_c:g} °C. "
            "Check that its heater is not stuck on, then resume."
        )
        return Hold("over_temperature", reason, True)
    if setpoint_c is not None and not oven.heating:
        return Hold("setpoint", "The oven's control loop was turned off, by a reset or at its front panel.")
    if setpoint_c is not None and abs(oven.setpoint_c - setpoint_c) > 0.51:
        return Hold(
            "setpoint", f"The oven's setpoint was changed from {setpoint_c:g} to {oven.setpoint_c:g} °C."
        )
    return None

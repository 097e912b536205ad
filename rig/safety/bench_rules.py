"""The door, the supply, the bus and the relays: the hold that their readings call for, if any."""

import math
from dataclasses import dataclass, replace

from analysis.wording import beside
from drivers import BiasLimits, SupplyReading, SwitchState
from rig.recipe.settings import Settings
from rig.records import Hold
from rig.safety import thresholds
from rig.safety.holds import hold
from rig.safety.wording import amperes, positions_text

DOOR_OPEN = hold("door", "The door was opened.")
LINK_BROKE = hold("link", "An instrument's link broke while the bias was being prepared.")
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
        return hold("supply_trip", f"The supply's {' and '.join(names)} protection tripped.")
    return None


def output_lost(supply: SupplyReading, limits_kept: bool) -> Hold:
    """Why an output that should be on is off. Where no cause shows, a person may be at the bench."""
    if trip := protection_trip(supply):
        return trip
    if "mains" in supply.trips or not limits_kept:
        return hold("reset", "The supply reports a mains fault, or has lost its settings.")
    if "interlock" in supply.trips:
        return DOOR_OPEN
    if "watchdog" in supply.trips:
        return hold(
            "watchdog", "The supply received no command for too long, so its watchdog turned the bias off."
        )
    return hold("supply_off", "The supply's output went off, and it shows no fault.")


def output_on_unasked(supply: SupplyReading) -> Hold | None:
    return hold("supply_on", "The supply's output is on, but should be off.") if supply.on else None


def live_again(bus_v: float, now: str) -> Hold:
    """For a bench that had been measured safe. `now` is its state after it was switched off once more."""
    return hold(
        "supply_on", f"The bias came on while it should be off, and {bus_v:.0f} V was measured. {now}"
    )


def channels_on_unasked(positions: list[int]) -> Hold | None:
    if not positions:
        return None
    return hold("supply_on", f"The supply is on at {positions_text(positions)}, where it should be off.")


@dataclass(frozen=True)
class Rising:
    """A bus on its way up: its voltage when it last made progress, and the time of that."""

    bus_v: float
    since_s: float
    has_stopped: bool = False


def _is_low(settings: Settings, supply: SupplyReading, wanted_v: float) -> bool:
    return supply.on and supply.voltage_v < wanted_v * (1 - settings.profile.voltage_tolerance_pct / 100)


def has_dipped(settings: Settings, supply: SupplyReading, wanted_v: float) -> bool:
    """The time around such a reading is not counted. A channel at its limit does not affect the others."""
    return _is_low(settings, supply, wanted_v) or (supply.current_limited and settings.has_bus)


def rising_after(
    settings: Settings, before: Rising | None, now_s: float, supply: SupplyReading, wanted_v: float
) -> Rising | None:
    """A low bus may take as long as its supply needs: after bias-on, and after an overload has ended."""
    is_in_tolerance = not voltage_fault(settings, "supply", supply.voltage_v, wanted_v)
    if is_in_tolerance and not has_dipped(settings, supply, wanted_v):
        return None
    if before is None:
        may_recover = _is_low(settings, supply, wanted_v) and not supply.current_limited
        return Rising(supply.voltage_v, now_s) if may_recover else None
    progress_v = min(thresholds.BUS_PROGRESS_SHARE * wanted_v, thresholds.BUS_PROGRESS_V)
    if supply.voltage_v > before.bus_v + progress_v:
        return Rising(supply.voltage_v, now_s)
    if now_s - before.since_s < thresholds.BUS_PROGRESS_WITHIN_S:
        return before
    return None if supply.current_limited else replace(before, has_stopped=True)


def bias_fault(settings: Settings, supply: SupplyReading, wanted_v: float) -> Hold | None:
    if supply.current_limited:
        found = f"{amperes(supply.current_a)} and {supply.voltage_v:.0f} V"
        return hold("current_limit", f"The supply is in current limit at {found}.")
    return voltage_fault(settings, "supply", supply.voltage_v, wanted_v)


def keeps_dipping(dips: int) -> Hold | None:
    """`dips` counts the recent samples before which the bias fell too low."""
    if dips < thresholds.DIPS:
        return None
    measured = f"The bias has fallen below its tolerance {dips} times, and that time was not counted."
    return hold("voltage", measured, "A device or the bus may also be breaking down briefly.")


def voltage_fault(settings: Settings, role: str, measured_v: float, wanted_v: float) -> Hold | None:
    tolerance_pct = settings.profile.voltage_tolerance_pct
    if abs(measured_v - wanted_v) <= wanted_v * tolerance_pct / 100:
        return None
    shown_v = beside(measured_v, wanted_v * (1 - tolerance_pct / 100), wanted_v * (1 + tolerance_pct / 100))
    return hold("voltage", f"The {role} reads {shown_v} V, outside {wanted_v:g} V ± {tolerance_pct:g} %.")


def bus_not_safe(settings: Settings, readings_v: list[float]) -> Hold | None:
    """The pulser needs every instrument that measures the bus to read it below the safe voltage."""
    if readings_v and all(abs(bus_v) <= settings.bias.safe_voltage_v for bus_v in readings_v):
        return None
    found = f"is at {max(map(abs, readings_v)):.0f} V" if readings_v else "cannot be measured"
    return hold("discharge", f"The bus {found}, so the pulser stays disconnected.")


def low_voltage_fault(bus_v: float, test_v: float, polarity: int, current_limited: bool) -> Hold | None:
    """For the test before each bias-on. `bus_v` is positive if the bus has the wanted polarity."""
    least_share = thresholds.COLLAPSED_TEST_SHARE if current_limited else thresholds.TEST_REACHES_SHARE
    measured = f"The bus reads {polarity * bus_v:.2f} V, and should have {polarity * test_v:g} V for a test."
    if not least_share * test_v <= abs(bus_v) < math.inf:
        return hold("current_limit" if current_limited else "voltage", measured)
    return hold("polarity", measured) if bus_v < 0 else None


def wrong_polarity(supply_says: int | None, wanted: int) -> Hold | None:
    if supply_says in (None, wanted):
        return None
    names = {1: "positive", -1: "negative"}
    found = names.get(supply_says or 0, "positive on some channels and negative on others")
    return hold("polarity", f"The supply's output is {found}, and profile.voltage_v is {names[wanted]}.")


def rails_live(rails_v: list[float], bus_v: float) -> Hold | None:
    """With every select relay open, no voltage may reach the pulser's collector rails."""
    for name, rail_v in zip(("force", "sense"), rails_v, strict=True):
        if not abs(rail_v) < thresholds.RAIL_LIVE_SHARE * bus_v:
            measured = (
                f"The pulser's collector {name} rail reads {rail_v:.1f} V with {bus_v:.1f} V on the bus "
                "and every select relay told to open."
            )
            return hold("welded_select", measured, "`rig check --plugs` helps to find the position.")
    return None


def limits_match(found: BiasLimits, wanted: BiasLimits) -> bool:
    """To within the supplies' setting resolution."""
    settings = zip(vars(found).values(), vars(wanted).values(), thresholds.SETTING_STEPS, strict=True)
    return all(
        math.isclose(
            found_value,
            wanted_value,
            rel_tol=thresholds.SETTING_TOLERANCE,
            abs_tol=min(step, thresholds.LARGEST_STEP_SHARE * wanted_value),
        )
        for found_value, wanted_value, step in settings
    )


def limits_changed(found: BiasLimits, wanted: BiasLimits) -> Hold | None:
    if limits_match(found, wanted):
        return None
    measured = (
        f"The supply's settings have changed to {found.voltage_v:g} V, {found.current_a * 1e3:g} mA "
        f"and an over-voltage limit of {found.over_voltage_v:g} V."
    )
    return hold("setpoint", measured)


def relays_changed(found: SwitchState, connected: set[int]) -> Hold | None:
    if found == SwitchState(frozenset(connected), frozenset(), bias_permitted=True, discharging=False):
        return None
    return hold("reset", "A relay board does not show its relays as they were set.")

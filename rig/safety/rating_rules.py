"""Whether a tripped device is isolated, and whether it may stay on the bus if it is not."""

from dataclasses import dataclass

from analysis.wording import beside
from drivers import SupplyReading
from rig.recipe.circuit import Position
from rig.recipe.settings import Settings
from rig.records import Hold
from rig.safety import thresholds
from rig.safety.holds import hold
from rig.safety.thresholds import Limits
from rig.safety.wording import amperes


@dataclass(frozen=True)
class StaysOnBus:
    message: str


@dataclass(frozen=True)
class MustNotStay:
    message: str
    hold: Hold | None
    """None while its fuse is given time."""


def is_isolated(current_a: float, limits: Limits, was_left_on_bus: bool = False) -> bool:
    return abs(current_a) <= limits.harmless_a * (thresholds.ISOLATED_AGAIN_SHARE if was_left_on_bus else 1.0)


def still_conducts(
    settings: Settings, position: int, device: str, current_a: float, conducting_s: float, bus_v: float = 0.0
) -> StaysOnBus | MustNotStay | None:
    """For a tripped device that is not isolated. None while its relay or its channel is given time."""
    reading = amperes(current_a)
    if settings.wiring.channels:
        given_s = settings.bias.discharge_timeout_s
        finding = f"The supply's channel of device {device} reads {reading} after it was switched off."
    elif settings.instruments.switch:
        given_s = thresholds.RELAY_OPENS_S
        finding = (
            f"The channel of device {device} still reads {reading} after its relay was opened. "
            "The relay may be stuck or leaking, or its sense leads may be crossed with another position's."
        )
    else:
        given_s = 0.0
        finding = f"The channel of device {device} reads {reading}, and the bench has no relay to open."
    if conducting_s < given_s:
        return None
    if not (exceeded := exceeded_by_a_short(settings, settings.sense_ohms[position - 1], bus_v)):
        return StaysOnBus(f"{finding} The circuit is rated for a permanent short, so it stays on the bus.")
    finding = " ".join([finding, *exceeded])
    wait_s = settings.protection.fuse_wait_s if settings.wiring.may_have_fuse else 0.0
    if conducting_s < wait_s:
        return MustNotStay(f"{finding} The run is held unless that current stops within {wait_s:g} s.", None)
    waited = f" The current has not stopped for good within {wait_s:g} s." if wait_s else ""
    return MustNotStay(finding, hold("stuck_relay", finding + waited))


def exceeded_by_a_short(settings: Settings, sense_ohm: float, bus_v: float = 0.0) -> list[str]:
    """A sentence for each rating that would not bear a lasting short at a position. Empty if all would.

    That is at the stress voltage, or at `bus_v` if that is higher, as it may be for I_CEO.
    """
    wiring, voltage_v = settings.wiring, max(settings.profile.bias_v, bus_v)
    if wiring.channels:
        return ["The channel may be faulty."]
    position, exceeded = Position.with_sense(wiring, sense_ohm), []
    for part, power_w, key, assumed_w in (
        ("series resistor", position.limiter_w(voltage_v), "limiter_max_w", 0.0),
        ("sense resistor", position.sense_w(voltage_v), "sense_max_w", thresholds.SMALL_RESISTOR_W),
        ("clamp", position.clamp_w(voltage_v), "clamp_max_w", thresholds.SMALL_CLAMP_W),
    ):
        rated_w = getattr(wiring, key)
        if power_w > (rated_w or assumed_w):
            rating = f"above wiring.{key} = {rated_w:g}" if rated_w else f"and wiring.{key} is not set"
            shown_w = beside(power_w, rated_w or 0.0, places=1 if power_w >= 10 else 2)
            exceeded.append(f"At {voltage_v:g} V a short puts {shown_w} W into the {part}, {rating}.")
    if too_hot := failed_device_too_hot(settings, position.most_device_w(voltage_v)):
        exceeded.append(too_hot)
    return exceeded


def failed_device_too_hot(settings: Settings, most_device_w: float) -> str | None:
    k_per_w = settings.devices.self_heating_k_per_w or thresholds.ASSUMED_K_PER_W
    if most_device_w * k_per_w <= thresholds.FAILED_DEVICE_HEATING_K:
        return None
    heating_k = beside(most_device_w * k_per_w, thresholds.FAILED_DEVICE_HEATING_K, places=0)
    return (
        f"A partly shorted device could heat itself by {heating_k} K at {k_per_w:g} K/W "
        f"(devices.self_heating_k_per_w), and the limit is {thresholds.FAILED_DEVICE_HEATING_K:g} K."
    )


def supply_overloaded(settings: Settings, supply: SupplyReading, failed_on_bus: int) -> Hold | None:
    if not (supply.current_limited and failed_on_bus):
        return None
    measured = (
        f"The supply has reached its limit of {settings.bias.current_limit_ma:g} mA (bias.current_limit_ma), "
        f"and the bus is at {supply.voltage_v:.0f} V. Failed devices left on the bus: {failed_on_bus}."
    )
    return hold("too_many_shorts", measured)

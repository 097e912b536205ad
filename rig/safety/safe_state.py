"""The way to the safe state, for the controller and the guardian alike.

Every step is tried, whatever became of the others. Nothing here needs the journal or raises.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from analysis.wording import beside
from drivers import InstrumentError
from rig.records import Hold, RunState
from rig.safety.holds import hold
from rig.safety.line import Line
from rig.safety.station import Station

OVEN_STAYS_ON = "The software cannot turn this oven off, so it may be hot."
_LOOK_EVERY_S = 0.25
_BRIEFLY_S = 3.0
_MEASURING_TRIES = 3


@dataclass(frozen=True)
class Verdict:
    bus_v: float | None
    """None if nothing could measure it."""
    bus_is_safe: bool
    problems: tuple[str, ...]
    output: str = "bus"
    """What carries the bias. Empty on a bench with no supply."""
    sets_oven: bool = True
    operator_sets_oven: bool = False
    polarity: int = 1

    @property
    def hold(self) -> Hold | None:
        cause = "unsafe" if self.bus_is_safe else "discharge"
        return hold(cause, str(self)) if self.problems else None

    def enter_into(self, state: RunState, bias_removed_utc: float) -> None:
        if state.bias == "on" and state.bias_removed_utc is None:
            state.bias_removed_utc = bias_removed_utc
        state.bias = "off" if self.bus_is_safe else "unknown"
        state.voltage_v = self.polarity * self.bus_v if self.bus_is_safe and self.bus_v is not None else None
        state.verified_safe = not self.problems

    def __str__(self) -> str:
        oven = f" {OVEN_STAYS_ON}" * self.operator_sets_oven
        if self.problems:
            lead = (
                f"The {self.output} is below the safe voltage, but"
                if self.output
                else "There is no bias, but"
            )
            lead = lead if self.bus_is_safe else "TREAT THE BENCH AS LIVE:"
            return f"{lead} {'; '.join(self.problems)}.{oven}"
        bus_v = self.polarity * (self.bus_v or 0.0)
        bias = f"bias off, {self.output} at {bus_v:z.1f} V" if self.output else "no bias"
        return f"The bench is safe: {bias}{', heater off' * self.sets_oven}.{oven}"


def make_safe(station: Station, heater_off: bool = True, patient: bool = True) -> Verdict:
    """Bias off, pulser away, heater off, bus discharged and measured.

    One who will look again anyway need not be `patient` with a bus that stays up.
    """
    unconfirmed: dict[str, InstrumentError] = {}
    timeout_s = station.settings.bias.discharge_timeout_s if patient else _BRIEFLY_S

    def step(line: Line[Any] | None, name: str, action: Callable[[Any], None], tries: int = 2) -> bool:
        """Turning something off may be repeated, so a step gets a second try on a fresh link."""
        if line is None:
            return False
        for tries_left in reversed(range(tries)):
            try:
                line.once(action)
                return True
            except InstrumentError as error:
                if not tries_left:
                    unconfirmed[name] = error
        return False

    # Two independent ways to drop the bias: the supply's own link, and our contact in its interlock loop.
    # The first goes out blindly, and the second does not wait for the first to be tried again.
    supply_off = False
    with suppress(InstrumentError):
        station.supply.once(lambda supply: supply.switch(False), connect=False)
        supply_off = True
    interlock_open = step(station.switch, "interlock open", lambda switch: switch.permit_bias(False))
    supply_off = supply_off or step(
        station.supply, "supply output off", lambda supply: supply.switch(False), 1
    )
    if supply_off or interlock_open:
        step(station.switch, "discharge on", lambda switch: switch.discharge(True))
    step(station.pulser, "pulser off", lambda pulser: pulser.stop())
    step(station.switch, "pulser disconnected", lambda switch: switch.select(None))
    if heater_off:
        step(station.oven, "heater off", lambda oven: oven.stop())
    if not (supply_off or interlock_open):
        if station.supply_has_watchdog:  # It is the last way, and every further attempt might feed it.
            _keep_silent(station, station.settings.watch.watchdog_s + 1)
        # Most supplies have none, and then nothing but an off command will ever end the bias.
        if supply_off := _keep_switching_off(station, timeout_s):
            del unconfirmed["supply output off"]

    bus_v, silent = _await_discharge(station, timeout_s)
    bus_is_safe = bus_v is not None and bus_v <= station.settings.bias.safe_voltage_v
    if supply_off and heater_off and bus_is_safe:
        with suppress(InstrumentError):  # Left to expire, it would latch a fault. Each bias-on arms it anew.
            station.supply.once(lambda supply: supply.arm_watchdog(0))
    problems = [f"{name} is not confirmed ({error})" for name, error in unconfirmed.items()]
    swapped = [role for role in ("supply", "oven") if role in station.swaps()]
    problems += [f"a different {role} is connected, so the original may still be on" for role in swapped]
    settings = station.settings
    output = "bus" if settings.has_bus else "highest channel" if settings.wiring.channels else ""
    if bus_v is None:
        problems.append(f"the {output} cannot be measured")
    elif not bus_is_safe:
        shown_v = beside(bus_v, station.settings.bias.safe_voltage_v, places=0)
        problems.append(f"the {output} is still at {shown_v} V")
    else:
        problems += [f"the {role} gave no usable reading of the bus to confirm that" for role in silent]
    return Verdict(
        bus_v,
        bus_is_safe,
        tuple(problems),
        output,
        settings.sets_oven,
        settings.operator_sets_oven,
        settings.profile.polarity,
    )


def bus_readers(station: Station) -> list[tuple[Line[Any], Callable[[Any], float]]]:
    """The supply measures the bus too, if it can, so that a broken divider cannot pass for 0 V."""
    readers: list[tuple[Line[Any], Callable[[Any], float]]] = []
    if station.meter:
        readers.append((station.meter, lambda meter: meter.read_bus_v()))
    if station.supply_measures_when_off:
        readers.append((station.supply, lambda supply: supply.read().voltage_v))
    return readers


def _measure_bus(station: Station) -> tuple[float | None, list[str]]:
    """The higher reading, and the roles of the instruments that gave none."""
    readings_v, silent = [], []
    for line, read in bus_readers(station):
        try:
            reading_v = abs(line.once(read))
            # A swapped instrument may be on another bench's bus, so it can only show that a bus is live.
            if line.role in station.swaps() and reading_v <= station.settings.bias.safe_voltage_v:
                silent.append(line.role)
            else:
                readings_v.append(reading_v)
        except InstrumentError:
            silent.append(line.role)
    return max(readings_v, default=None), silent


def _await_discharge(station: Station, timeout_s: float) -> tuple[float | None, list[str]]:
    deadline_s = station.clock.now() + timeout_s
    failed_tries = 0
    while True:
        bus_v, silent = _measure_bus(station)
        is_still_up = bus_v is not None and bus_v > station.settings.bias.safe_voltage_v
        if not is_still_up:
            failed_tries += 1
            if not silent or failed_tries == _MEASURING_TRIES:
                return bus_v, silent
        if station.clock.now() >= deadline_s:
            return bus_v, silent
        station.glance_at_door()
        station.show_life()
        station.clock.sleep(_LOOK_EVERY_S)


def _keep_switching_off(station: Station, timeout_s: float) -> bool:
    """Until the supply confirms it, which gives True, or until the meter shows that the bias has gone."""
    deadline_s = station.clock.now() + timeout_s
    while station.clock.now() < deadline_s:
        with suppress(InstrumentError):
            station.supply.once(lambda supply: supply.switch(False))
            return True
        bus_v, _ = _measure_bus(station)
        if bus_v is not None and bus_v <= station.settings.bias.safe_voltage_v:
            break
        station.show_life()
        station.clock.sleep(_LOOK_EVERY_S)
    return False


def _keep_silent(station: Station, seconds: float) -> None:
    until_s = station.supply.last_call_s + seconds
    while station.clock.now() < until_s:
        station.expect_within(2 * _LOOK_EVERY_S + 1)
        station.show_life()
        station.clock.sleep(_LOOK_EVERY_S)

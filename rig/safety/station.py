"""The bench's instruments, and how a call to one of them survives a brief link fault."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import drivers
from drivers import (
    Ammeter,
    BoardThermometers,
    Identity,
    Instrument,
    InstrumentError,
    LinkError,
    OptionError,
    Oven,
    Pulser,
    RailMeter,
    Scanner,
    Supply,
    Switch,
    Voltmeter,
    Wire,
)
from rig.errors import UsageError
from rig.host.clock import Clock, RealClock
from rig.recipe.settings import Settings
from rig.records import Hold
from rig.safety.bench_rules import DOOR_OPEN
from rig.safety.holds import hold
from rig.safety.interruptions import Holding
from rig.safety.scanners import Scanners, shares

_RETRY_PAUSE_S = 0.5
_TIMEOUTS_IN_A_CALL = 6
"""A call is over within this many of its link's timeouts, which last 1 s unless the config says more."""

_Driver = TypeVar("_Driver", bound=Instrument)
_Result = TypeVar("_Result")


class Line(Generic[_Driver]):
    """One instrument."""

    def __init__(self, station: "Station", role: str, driver: _Driver, timeout_s: float) -> None:
        self._station, self.role, self.driver = station, role, driver
        self._longest_call_s = _TIMEOUTS_IN_A_CALL * max(timeout_s, 1.0)
        self.identity: Identity | None = None
        """None while not connected."""
        self.last_call_s = 0.0

    def once(self, action: Callable[[_Driver], _Result], connect: bool = True) -> _Result:
        """One try, connecting first if need be. Raises `InstrumentError`."""
        station = self._station
        station.expect_within(self._longest_call_s)
        try:
            if connect and self.identity is None:
                station.connects += 1
                self.identity = self.driver.connect()
            return action(self.driver)
        except InstrumentError:
            self.identity = None
            raise
        except Exception as error:  # A lab's own driver may break the rules; the bench must not suffer.
            self.identity = None
            raise InstrumentError(f"its driver raised {error!r}") from error
        finally:
            self.last_call_s = station.clock.now()

    def call(self, action: Callable[[_Driver], _Result]) -> _Result:
        """Try again for as long as `watch.ride_out_s`, then hold. Never for a command that re-arms."""
        station = self._station
        started_s, first_error = station.clock.now(), None
        while True:
            station.feed_watchdog(self)
            reconnecting = self.identity is None
            try:
                result = self.once(action)
            except InstrumentError as error:
                if station.clock.now() - started_s >= station.settings.watch.ride_out_s:
                    raise Holding(self.fault(error)) from error
                first_error = first_error or error
                station.while_retrying()
                if self is not station.switch:
                    station.glance_at_door()
                if station.door_was_open():
                    raise Holding(DOOR_OPEN) from error
                station.clock.sleep(_RETRY_PAUSE_S)
                continue
            if reconnecting and (swap := station.swapped()):
                raise Holding(swap)
            if first_error:
                station.rode_out(self.role, first_error, station.clock.now() - started_s)
            return result

    def fault(self, error: InstrumentError) -> Hold:
        if isinstance(error, LinkError):
            return hold("link", f"The {self.role} does not answer: {error}")
        return hold("instrument", f"The {self.role} failed: {error}")


class Station:
    """Building one touches no hardware."""

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        config_path: Path,
        open_wire: Callable[[str], Wire] | None = None,
        trace: Path | None = None,
        take_over: bool = False,
    ) -> None:
        """`take_over` opens a serial port even if another process still holds it."""
        self.settings, self.clock = settings, clock
        self.known: dict[str, dict[str, str]] = {}
        """By role, the instruments that this run has used so far."""
        self.connects = 0
        self._feed_after_s = settings.watch.watchdog_s / 2.5
        self._door_seen_open = False

        # The controller hooks in here.
        self.expect_within: Callable[[float], None] = lambda seconds: None
        self.while_retrying: Callable[[], None] = lambda: None
        self.while_securing: Callable[[], None] = lambda: None
        """Must not raise."""
        self.rode_out: Callable[[str, InstrumentError, float], None] = lambda role, error, seconds: None

        wiring = settings.wiring
        self.context = drivers.Context(
            clock,
            settings.devices.count,
            max(settings.sense_ohms),
            wiring.divider_ratio,
            config_path.parent,
            open_wire,
            trace,
            spare_positions=int(wiring.reference_ohm is not None),
            take_over=take_over,
        )
        scanning = [
            role for role in settings.instruments.by_role() if role == "meter" or role.startswith("scanner")
        ]
        own_share = dict(zip(scanning, shares(settings.devices.count, len(scanning) or 1), strict=False))
        self.lines: dict[str, Line[Any]] = {}
        for role, chosen in settings.instruments.by_role().items():
            try:
                context = self.context
                if role in own_share:
                    context = replace(context, positions=len(own_share[role]))
                driver = drivers.build(role, chosen.driver, chosen.address, chosen.options, context)
            except OptionError as error:
                raise UsageError(f"{config_path}: instruments.{role}: {error}") from error
            self.lines[role] = Line(self, role, driver, chosen.options.get("timeout_s", 1.0))
        self.oven: Line[Oven] = self.lines["oven"]
        self.supply: Line[Supply] = self.lines["supply"]
        self.meter: Line[Voltmeter] | None = self.lines.get("meter")
        self.ammeter: Line[Ammeter] | None = self.lines.get("ammeter")
        self.switch: Line[Switch] | None = self.lines.get("switch")
        self.pulser: Line[Pulser] | None = self.lines.get("pulser")
        scanners = [self.lines[role] for role in scanning if isinstance(self.lines[role].driver, Scanner)]
        if (
            scanning
            and scanning != ["meter"]
            and not (self.meter and len(scanners) == len(scanning) and all(own_share.values()))
        ):
            raise UsageError(
                f"{config_path}: instruments.{scanning[-1]} shares the positions with instruments.meter. "
                "Each of them must be a scanner, and have a position to scan."
            )
        if scanners and not wiring.sense_ohm:
            raise UsageError(
                f"{config_path}: wiring.sense_ohm = 0, but the scanner reads each current across a sense "
                "resistor. Give its resistance."
            )
        self.scanner = Scanners(scanners, settings.sense_ohms, wiring.clamp_v, clock) if scanners else None
        self.further_scanners: list[Line[Scanner]] = scanners[1:]
        meter = self.meter and self.meter.driver
        self.thermometers = meter.thermometers if isinstance(meter, BoardThermometers) else 0
        self.reads_rails = isinstance(meter, RailMeter) and meter.reads_rails
        if wiring.thermometer_positions and len(wiring.thermometer_positions) != self.thermometers:
            raise UsageError(
                f"{config_path}: wiring.thermometer_positions has "
                f"{len(wiring.thermometer_positions)} entries, and "
                f"instruments.meter has {self.thermometers} thermometer_channels. Give one position for each."
            )

    def feed_watchdog(self, calling: Line[Any]) -> None:
        """Long work on another instrument must not let the supply's watchdog expire."""
        if calling is not self.supply and self.clock.now() - self.supply.last_call_s > self._feed_after_s:
            with suppress(InstrumentError):  # The next poll meets the same fault, and deals with it.
                self.supply.once(lambda supply: supply.read())

    def glance_at_door(self) -> None:
        """For the waits in which nothing is polled. What it sees is kept for `door_was_open`."""
        if self.switch and self.switch.identity:
            with suppress(InstrumentError):
                self._door_seen_open |= not self.switch.once(lambda switch: switch.door_closed())

    def door_was_open(self) -> bool:
        """Since this was last asked."""
        seen, self._door_seen_open = self._door_seen_open, False
        return seen

    def identities(self) -> dict[str, dict[str, str]]:
        return {role: asdict(line.identity) for role, line in self.lines.items() if line.identity}

    @property
    def is_simulated(self) -> bool:
        """By the config's word, or by the serial numbers that the simulators give."""
        serials = [found["serial"] for found in self.identities().values()]
        return self.settings.simulation.bench_is_simulated or any(
            serial.startswith("SIM") for serial in serials
        )

    def swapped(self) -> Hold | None:
        for role, found in self.identities().items():
            known = self.known.setdefault(role, found)
            if (known["model"], known["serial"]) != (found["model"], found["serial"]):
                measured = (
                    f"The {role} is now {found['model']} {found['serial']}, but the run began with "
                    f"{known['model']} {known['serial']}."
                )
                return hold("swapped", measured)
        return None

    def close(self) -> None:
        for line in self.lines.values():
            line.driver.close()
            line.identity = None


def check_drivers(settings: Settings, config_path: Path) -> None:
    """Let the drivers judge their keys. Connects to nothing."""
    Station(settings, RealClock(), config_path)


def addresses(settings: Settings) -> dict[str, str]:
    """Config key → address, for everything that the bench connects to."""
    found = {}
    for role, instrument in settings.instruments.by_role().items():
        found[f"instruments.{role}.address"] = instrument.address
        found |= {
            f"instruments.{role}.{key}": str(value)
            for key, value in instrument.options.items()
            if key.endswith("_address")
        }
    return found


def endpoints(settings: Settings, config_path: Path) -> list[str]:
    """The ports and hosts that a run must own."""
    if empty := [key for key, address in addresses(settings).items() if not address.strip()]:
        raise UsageError(
            f"{config_path}: no address in {', '.join(empty)}. Fill in the addresses (`rig check` lists the "
            "serial ports), or rehearse with --simulate."
        )
    return [drivers.endpoint(address) for address in addresses(settings).values()]

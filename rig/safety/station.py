"""The bench's instruments, and what they can do together."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from operator import methodcaller
from pathlib import Path
from statistics import median
from typing import Any

import drivers
from drivers import (
    Ammeter,
    BoardThermometers,
    ChannelSupply,
    HumidityChamber,
    InstrumentError,
    OptionError,
    Oven,
    Pulser,
    RailMeter,
    Scanner,
    SignedSupply,
    SourceMeter,
    Supply,
    Switch,
    Voltmeter,
    Wire,
)
from rig.errors import UsageError
from rig.host.clock import Clock, RealClock
from rig.recipe.settings import Settings
from rig.records import Hold
from rig.safety.absent import NoSupply, ReadOnlyOven, UnsetOven
from rig.safety.bench_rules import door_is_open
from rig.safety.channels import Channels
from rig.safety.holds import hold, measured_part
from rig.safety.line import Line
from rig.safety.scanners import Scanners, shares

READ_BOARD = methodcaller("read_board_c")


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
        self.supply_has_watchdog = True
        """Assumed until the supply has been asked to arm it."""
        self.connects = 0
        self.last_called: Line[Any] | None = None
        self._feed_after_s = settings.watch.watchdog_s / 2.5
        self._door_seen_open = False

        # The controller hooks in here.
        self.expect_within: Callable[[float], None] = lambda seconds: None
        self.while_retrying: Callable[[], None] = lambda: None
        self.show_life: Callable[[], None] = lambda: None
        """Tells the viewers that the controller is alive during a long wait. Must not raise."""
        self.rode_out: Callable[[str, InstrumentError, float], None] = lambda role, error, seconds: None
        self.asks_for_oven: Callable[[float, float | None], None] = lambda setpoint_c, humidity_pct: None
        """The simulated operator hears a request here."""

        self.context = drivers.Context(
            clock,
            settings.devices.count,
            max(settings.sense_ohms),
            settings.wiring.divider_ratio,
            config_path.parent,
            open_wire,
            trace,
            spare_positions=int(settings.wiring.reference_ohm is not None),
            take_over=take_over,
            polarity=settings.profile.polarity,
            has_pulser=settings.instruments.pulser is not None,
            before_message=self._note_progress,
        )
        self._config_path = config_path
        self.drivers = self._build_drivers()
        """By role. A line may put an adapter in front of its driver."""
        self.lines: dict[str, Line[Any]] = {
            role: Line(self, role, self.drivers[role], chosen.options.get("timeout_s", 1.0))
            for role, chosen in settings.instruments.by_role().items()
        }
        self.meter: Line[Voltmeter] | None = self.lines.get("meter") if settings.has_bus else None
        """It measures the bus."""
        self.ammeter: Line[Ammeter] | None = self.lines.get("ammeter")
        self.switch: Line[Switch] | None = self.lines.get("switch")
        self.pulser: Line[Pulser] | None = self.lines.get("pulser")
        meter = self.drivers.get("meter")
        self.thermometers = meter.thermometers if isinstance(meter, BoardThermometers) else 0
        self.board = self.lines["meter"] if self.thermometers else None
        """It reads the thermometers."""
        self.measures_temperature = "oven" in self.lines or self.board is not None
        self.has_climate_chamber = isinstance(self.drivers.get("oven"), HumidityChamber)
        self.reads_rails = isinstance(meter, RailMeter) and meter.reads_rails
        self.oven, self.supply = self._oven_line(), self._supply_line()
        self.channels: Line[Channels] | None = self.lines["supply"] if settings.wiring.channels else None
        self.isolator: Line[Any] | None = self.switch or self.channels
        """It can take the bias off one position."""
        supply = self.drivers.get("supply")
        self.supply_measures_when_off = not isinstance(supply, SourceMeter) or supply.measures_when_off
        scanners = self._scanner_lines()
        self.scanner = Scanners(scanners, settings, clock) if scanners else None
        self.further_scanners = scanners[1:]
        self._require_what_the_config_needs()

    def _note_progress(self) -> None:
        if self.last_called:
            self.last_called.note_progress()

    def _refusal(self, problem: str) -> UsageError:
        return UsageError(f"{self._config_path}: {problem}")

    def _build_drivers(self) -> dict[str, Any]:
        chosen_by_role, built = self.settings.instruments.by_role(), {}
        scanning = [role for role in chosen_by_role if _may_scan(role)]
        own_share = dict(zip(scanning, shares(self.context.positions, len(scanning) or 1), strict=False))
        for role, chosen in chosen_by_role.items():
            context = (
                replace(self.context, positions=len(own_share[role])) if _may_scan(role) else self.context
            )
            try:
                built[role] = drivers.build(role, chosen.driver, chosen.address, chosen.options, context)
            except OptionError as error:
                raise self._refusal(f"instruments.{role}: {error}") from error
        all_scan = all(isinstance(built[role], Scanner) and own_share[role] for role in scanning)
        if scanning not in ([], ["meter"]) and not ("meter" in scanning and all_scan):
            raise self._refusal(
                f"instruments.{scanning[-1]} shares the positions with instruments.meter. "
                "Each of them must be a scanner, and have a position to scan."
            )
        return built

    def _oven_line(self) -> Line[Oven]:
        if "oven" not in self.lines:
            return Line(self, "oven", UnsetOven(self._temperature_without_oven_c), 1.0)
        if not self.settings.sets_oven:
            self.lines["oven"].driver = ReadOnlyOven(self.drivers["oven"])
        return self.lines["oven"]

    def _temperature_without_oven_c(self) -> float | None:
        """With no thermometer either, the room is assumed to be as the config says. That is never stored."""
        if self.board is None:
            return self.settings.profile.temperature_c
        readings_c: list[float] = [each for each in self.board.once(READ_BOARD) if each is not None]
        return median(readings_c) if readings_c else None

    def _supply_line(self) -> Line[Supply]:
        if "supply" not in self.lines:
            return Line(self, "supply", NoSupply(), 1.0)
        if self.settings.wiring.channels:
            if not isinstance(driver := self.drivers["supply"], ChannelSupply):
                raise self._refusal("wiring.channels = true, but instruments.supply has only one output.")
            self.lines["supply"].driver = Channels(driver, self.settings.voltages_v)
        return self.lines["supply"]

    def _scanner_lines(self) -> list[Line[Any]]:
        if not self.settings.has_bus:
            return [self.channels] if self.channels else []
        return [
            line for line in self.lines.values() if _may_scan(line.role) and isinstance(line.driver, Scanner)
        ]

    def _require_what_the_config_needs(self) -> None:
        settings, places = self.settings, self.settings.wiring.thermometer_positions
        if self.scanner and settings.has_bus and not settings.wiring.sense_ohm:
            raise self._refusal(
                "wiring.sense_ohm = 0, but the scanner reads each current across a sense resistor. Give its "
                "resistance."
            )
        if places and self.thermometers not in (0, len(places)):
            raise self._refusal(
                f"wiring.thermometer_positions has {len(places)} entries, and instruments.meter has "
                f"{self.thermometers} thermometer_channels. Give one position for each."
            )
        if settings.operator_sets_oven and not self.measures_temperature:
            raise self._refusal(
                "A manual oven needs a thermometer. Add a scanner as instruments.meter, and give it "
                "thermometer_channels."
            )
        if "meter" in self.lines and not (self.meter or self.board):
            raise self._refusal(
                "instruments.meter has nothing to read, because this bench has no bus. Give it "
                "thermometer_channels, or remove it."
            )
        if settings.profile.humidity_pct and not self.has_climate_chamber:
            raise self._refusal(
                "profile.humidity_pct needs a climate chamber as instruments.oven: weiss_simserv, espec, "
                "cts, or your own driver with humidify_to and read_humidity."
            )
        if not (self.supply_measures_when_off or self.meter):
            raise self._refusal(
                "This supply cannot measure while its output is off, so nothing could show that the bus is "
                "safe to touch. Add a voltmeter with a divider, or a scanner, as instruments.meter."
            )

    def read_bus_v(self) -> float:
        """By the meter. It is positive if the bus has the polarity that the config asks for."""
        assert self.meter
        return self.settings.profile.polarity * self.meter.call(lambda meter: meter.read_bus_v())

    def read_ammeter_a(self) -> float:
        assert self.ammeter
        return self.settings.profile.polarity * self.ammeter.call(lambda ammeter: ammeter.read_current_a())

    def supply_polarity(self) -> int | None:
        """None if the supply cannot tell, because its polarity comes from the wiring."""
        if not isinstance(driver := self.drivers.get("supply"), SignedSupply):
            return None
        return self.supply.call(lambda _: driver.polarity())

    def feed_watchdog(self, calling: Line[Any]) -> None:
        """Long work on another instrument must not let the supply's watchdog expire."""
        if calling is not self.supply and self.clock.now() - self.supply.last_call_s > self._feed_after_s:
            with suppress(InstrumentError):  # The next poll meets the same fault, and deals with it.
                self.supply.once(lambda supply: supply.read())

    def glance_at_door(self) -> None:
        """For the waits in which nothing is polled. What it sees is kept for `door_was_open`."""
        with suppress(InstrumentError):
            if self.switch and self.switch.identity:
                self._door_seen_open |= not self.switch.once(lambda switch: switch.door_closed())
            elif not self.switch and self.supply.identity:
                self._door_seen_open |= door_is_open(None, self.supply.once(lambda supply: supply.read()))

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

    def swaps(self) -> dict[str, str]:
        """By role, how a connected instrument differs from the one that the run has used."""
        changes = {}
        for role, found in self.identities().items():
            known = self.known.setdefault(role, found)
            if (known["model"], known["serial"]) != (found["model"], found["serial"]):
                changes[role] = (
                    f"The {role} is now {found['model']} {found['serial']}, but the run expects "
                    f"{known['model']} {known['serial']}."
                )
        return changes

    def swapped(self) -> Hold | None:
        changes = self.swaps()
        return hold("swapped", " ".join(changes.values())) if changes else None

    def accept_swapped(self) -> tuple[str, dict[str, object]] | None:
        """From now on the run expects the instruments that are connected. Returns a warning to store."""
        if not (swap := self.swapped()):
            return None
        before = dict(self.known)
        self.known.update(self.identities())
        return f"Accepted: {measured_part(swap)}", {"before": before}

    def close(self) -> None:
        for line in self.lines.values():
            line.driver.close()
            line.identity = None


def _may_scan(role: str) -> bool:
    return role == "meter" or role.startswith("scanner")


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
            "serial ports), or simulate the bench with --simulate."
        )
    return [drivers.endpoint(address) for address in addresses(settings).values()]

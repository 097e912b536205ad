"""Keeps watch over a bench in the safe state, where an instrument that does not answer is no news."""

from collections.abc import Callable
from typing import Any, TypeVar

from analysis.sources.run_format import Reading
from drivers import InstrumentError
from rig.records import Hold
from rig.safety import bench_rules, oven_rules
from rig.safety.line import Line
from rig.safety.station import READ_BOARD
from rig.steps.bias import secure
from rig.watching.command_desk import CommandDesk
from rig.watching.humidity_watch import READ_HUMIDITY
from rig.watching.recorder import Seen
from rig.watching.session import Session
from rig.watching.watch import Watch

_Result = TypeVar("_Result")


class IdleWatch:
    def __init__(self, session: Session, watch: Watch, desk: CommandDesk, secured: bool = True) -> None:
        self._session, self._watch, self._desk = session, watch, desk
        self._secured = secured
        self._connects = session.station.connects
        self.findings: list[Hold] = []
        """Everything that stood in the way of going on, at the last look."""

    @property
    def obstacle(self) -> Hold | None:
        """The first finding. One that needs the operator comes before the others."""
        return max(self.findings, key=lambda hold: hold.needs_operator, default=None)

    def finding(self, cause: str) -> Hold | None:
        return next((hold for hold in self.findings if hold.cause == cause), None)

    def look(self) -> None:
        """Ask every instrument once, store a sample, and make the bench safe again if it has slipped."""
        session, station, settings = self._session, self._session.station, self._session.settings
        self.findings = []
        supply = self._ask(station.supply, lambda supply: supply.read())
        oven = self._ask(station.oven, lambda oven: oven.read())
        bus_v = self._ask(station.meter, lambda meter: meter.read_bus_v())
        door_closed = self._ask(station.switch, lambda switch: switch.door_closed())
        self._ask(station.ammeter, lambda ammeter: ammeter.read_current_a())
        if station.pulser and (station.pulser.identity is None or station.swapped()):
            self._ask(station.pulser, lambda pulser: pulser.stop())
        board_c = self._ask(station.board, READ_BOARD)
        humidity = self._ask(station.oven, READ_HUMIDITY) if self._watch.humidity and oven else None
        for line in station.further_scanners:
            self._ask(line, lambda scanner: scanner.read_leakage_a([1]))
        answered = not self.findings

        supply_v = supply.voltage_v if supply and (supply.on or station.supply_measures_when_off) else None
        voltages_v = [abs(volts) for volts in (bus_v, supply_v) if volts is not None]
        if not voltages_v:  # Nothing shows that the bus is still down. A link that returns confirms it again.
            session.state.verified_safe = False
        highest_v, is_on = max(voltages_v, default=0.0), supply is not None and supply.on
        live = highest_v > settings.bias.safe_voltage_v
        slipped = live or is_on or (oven and oven.heating)
        # An instrument that is back may have been reset, or have missed its command.
        returned = station.connects != self._connects and (answered or not self._secured or station.swaps())
        if slipped or returned or (answered and not self._secured):
            was_safe = session.state.bias == "off"
            verdict = secure(session, self._watch, patient=False)
            # It takes two readings to show that: of the supply and the bus, or of the bus before and after.
            if was_safe and ((is_on and (live or self._secured)) or (live and not verdict.bus_is_safe)):
                self.findings.append(bench_rules.live_again(highest_v, str(verdict)))
            self._secured, self._connects = not verdict.problems, station.connects
            if verdict.hold:
                self.findings.append(verdict.hold)

        # A swapped instrument may be on another bench, so its readings can only show a danger.
        swapped = station.swaps()
        if "oven" in swapped:
            if oven and (fault := oven_rules.oven_fault(settings, oven, None, biased=False)):
                self.findings.append(fault)
            oven = humidity = None
        if ("supply" in swapped or "meter" in swapped) and not live:
            voltages_v = []

        oven_watch = self._watch.oven
        oven_fault = oven_watch.observe(oven, board_c or [], biased=False)
        temperature_c = oven_watch.temperature_c
        if self._watch.humidity:
            self._watch.humidity.observe(humidity, biased=False)
        door_open = (
            door_closed is False if station.switch else supply and bench_rules.door_is_open(None, supply)
        )
        was_too_hot = session.state.hold and "over_temperature" in session.state.hold.causes
        verdicts = (
            station.swapped(),
            bench_rules.DOOR_OPEN if station.door_was_open() or door_open else None,
            oven_fault,
            oven_rules.too_hot_to_go_on(settings, temperature_c or 0.0) if was_too_hot else None,
        )
        self.findings += [hold for hold in verdicts if hold]

        current_a = supply.current_a if supply else None
        status = oven_watch.status(oven)
        if status == Reading.OK and not (supply and voltages_v):
            status = Reading.NO_ANSWER
        self._watch.recorder.record(Seen(max(voltages_v, default=None), current_a, status, board_c or []))
        session.apply_corrections()

    def rest(self, watch_door: bool) -> None:
        """Until the next look is due, or a command has come."""
        clock, watch = self._session.clock, self._session.settings.watch
        until_s = clock.now() + min(watch.scan_s, watch.watchdog_s / 2)
        self._desk.attend()
        while clock.now() < until_s and not self._desk.has_request:
            clock.sleep(min(until_s - clock.now() + 1e-6, clock.slice_s, watch.poll_s))
            if watch_door:
                self._session.station.glance_at_door()
            self._desk.attend()

    def _ask(self, line: Line[Any] | None, action: Callable[[Any], _Result]) -> _Result | None:
        if line is None:
            return None
        self._session.journal.keep_alive()
        try:
            return line.once(action)
        except InstrumentError as error:
            self.findings.append(line.fault(error))
            return None

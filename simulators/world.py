"""The one physical bench behind all instruments, moved from event to event.

Between two events every rate is constant, so a poll that meets no event costs one comparison. Whoever
changes a setting calls `World.changed` afterwards.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from simulators.board import Board
from simulators.bus import Bus
from simulators.chamber import Chamber
from simulators.channels import Channels
from simulators.circuit import REVERSE_BREAKDOWN_V
from simulators.faults import LEAK_SAGS_TO, VOLTAGE_DRIFT, Episode, Timeline, check
from simulators.lot import Floats
from simulators.noise import Noise
from simulators.referee import DUMP_PATIENCE_S, Referee
from simulators.relays import Relay, Relays
from simulators.source import Source
from simulators.spec import BenchSpec, Fault

_UNSTATED_DUMP_OHM = 11_000.0
_SUPPLY_BLEEDER_OHM = 100_000.0


class World:
    def __init__(self, spec: BenchSpec, saved: dict[str, Any] | None = None) -> None:
        if not spec.has_oven:
            spec = replace(spec, world=replace(spec.world, room_c=spec.temperature_c))
        self.spec = spec
        self.now_s: float = saved["elapsed_s"] if saved else 0.0
        self.stress_s = 0.0
        self.device_s = np.zeros((2, len(spec.device_ids)))
        """For how long each device had its bias, and for how long its whole stress."""
        self.faults = Timeline()
        self.referee = Referee(spec)
        self.chamber = Chamber(spec, self.faults, self.noise("oven"))
        self.board = Board(spec, self.faults)
        self.relays = Relays(spec, self.board, self.faults, self.referee)
        self.channels = None
        if spec.channel_voltages_v:
            self.channels = Channels(spec, self.board, self.faults, self.referee)
            self.sources, self.buses = self.channels.sources, self.channels.buses
        else:
            self.sources = [Source(self.referee)]
            self.buses = [Bus(spec.world.supply_slew_v_per_s, spec.bus_uf * 1e-6)]
        self.source, self.bus = self.sources[0], self.buses[0]
        self.sign = spec.polarity
        """Of the voltage that is really on the board. All else in the physics is a magnitude."""
        self.supply_a = self.board_a = 0.0
        self.on_fault: Callable[[Fault], None] = lambda fault: None
        """Tells the instruments that a fault has begun."""
        self.pulser_holds_0_v: Callable[[], bool] = lambda: False
        """An output that is off, but not open, pulls its force rail down."""
        self._dump_due_s: float | None = None
        self._in_tolerance = self._at_voltage = self._moving = False
        self._channels_at_voltage: float | Floats = 1.0
        self._settled_s = self.due_s = self._event_s = self.now_s
        self.steps = 0
        """Nothing but the time has changed while this stays the same."""
        if saved:
            self._restore(saved)
        else:
            for fault in spec.faults:
                self.add_fault(fault)
            if spec.oven_by_hand:
                self.chamber.wake(self.now_s)

    def noise(self, source: str) -> Noise:
        return Noise(self.spec.seed, source, self.now_s)

    @property
    def supply_on(self) -> bool:
        return any(source.on for source in self.sources)

    @property
    def highest_v(self) -> float:
        """The size of the voltage on the bus, or on the highest channel."""
        return max(bus.volts for bus in self.buses) if self.channels else self.bus.volts

    @property
    def bus_v(self) -> float:
        """As a meter reads it, with its sign."""
        return self.sign * self.highest_v

    def add_fault(self, fault: Fault) -> None:
        check(fault, self.spec)
        self.faults.add(fault, self.now_s)
        self._expect(self.now_s)

    def end_faults(self, kind: str) -> None:
        self.faults.end(kind, self.now_s)
        self._expect(self.now_s)

    def advance(self, now_s: float) -> None:
        if self.due_s <= now_s:
            self._step_until(now_s)
        if now_s > self.now_s:
            if self._moving:
                self._step(now_s)
            self.now_s = self.referee.now_s = now_s

    def rails_v(self) -> Floats:
        """The collector's force rail and its sense rail. An odd position's stuck pole is on the first."""
        rails_v = np.zeros(2)
        for position in self.relays.live_poles():
            rail = 1 - position % 2
            rails_v[rail] = max(rails_v[rail], self.board.collector_v(position))
        for position in self.relays.selected & self.board.closed:
            rails_v = np.maximum(rails_v, self.board.collector_v(position))
        if self.pulser_holds_0_v():
            rails_v[: 2 if self.relays.selected else 1] = 0.0
        return self.sign * rails_v

    def fit_plugs(self, positions: set[int]) -> None:
        self.changed()
        self.board.plugs = positions
        self.board.rewire(self.now_s, self.stress_s)
        self.changed()

    def changed(self) -> None:
        self._step(self.now_s)

    def oven_changed(self) -> None:
        """The oven's controller has taken a command."""
        if self.spec.oven_by_hand and self.chamber.settings_changed:
            self.referee.wrote_to_read_only_oven()
        self.chamber.wake(self.now_s)
        self.changed()

    def set_oven_by_hand(self, setpoint_c: float, humidity_pct: float | None) -> None:
        self.referee.temperature_commanded(setpoint_c)
        self.chamber.set_by_hand(setpoint_c, humidity_pct)
        self.chamber.wake(self.now_s)
        self.changed()

    def energise(self, relay: Relay, position: int, on: bool, after_s: float) -> None:
        """A coil changes `after_s` from now, and its contact follows."""
        self.relays.energise(relay, position, on, self.now_s + after_s)
        self._expect(self.relays.due_s)

    def save(self, now_s: float) -> dict[str, Any]:
        """Takes no step that the next look would not take, so that saving changes no later result."""
        self._step_until(now_s)
        later_s = now_s - self._settled_s
        return {
            "elapsed_s": now_s,
            "stress_s": self.stress_s + later_s * self._in_tolerance,
            "device_s": self._device_s_after(later_s).tolist(),
            "selected": sorted(self.relays.selected),
            "bus_v": self.bus.volts,
            "outputs_v": [bus.volts for bus in self.buses],
            "sign": self.sign,
            **self.chamber.save(),
            "faults": self.faults.save(),
            "board": self.board.save(now_s, later_s),
            "referee": self.referee.save(),
        }

    def _restore(self, saved: dict[str, Any]) -> None:
        self.stress_s, self.bus.volts = saved["stress_s"], saved["bus_v"]
        for bus, volts in zip(self.buses, saved.get("outputs_v", ()), strict=False):
            bus.volts = volts
        self.sign = saved.get("sign", self.sign)
        self.board.bias_reversed = self.sign != self.spec.polarity
        self.chamber.restore(saved)
        self.faults.load(saved["faults"])
        self.board.restore(saved["board"], self.now_s, self.chamber.temperature_c)
        self.device_s += saved.get("device_s", self.stress_s)
        self.relays.selected = set(saved.get("selected", ()))
        self.referee.load(saved["referee"])
        self._follow_faults()

    def _expect(self, event_s: float) -> None:
        self._event_s, self.due_s = min(self._event_s, event_s), min(self.due_s, event_s)

    def _step_until(self, now_s: float) -> None:
        """A watchdog that has been fed since the last step is no event."""
        while (due_s := min(self._event_s, self.source.watchdog_due_s)) <= now_s:
            self._step(due_s)
        self.due_s = due_s

    def _step(self, now_s: float) -> None:
        self.steps += 1
        seconds = now_s - self._settled_s
        self.now_s = self.referee.now_s = self._settled_s = now_s
        if seconds:
            self.stress_s += seconds * self._in_tolerance
            self.device_s = self._device_s_after(seconds)
            self.board.elapse(seconds, now_s, self.stress_s)
            for bus in self.buses:
                if bus.moving:
                    bus.elapse(seconds)
        if self.chamber.due_s <= now_s:
            self.chamber.tick()
        while self.faults.due_s <= now_s:
            for episode in self.faults.turn(now_s, self.stress_s):
                self._begin(episode)
            self._follow_faults()
        while self.relays.due_s <= now_s:
            self.relays.move_next(now_s, self.stress_s, self.highest_v)
        if self.channels:
            self._settle_channels(self.channels)
        else:
            self._settle_bus()
        self._plan()

    def _begin(self, episode: Episode) -> None:
        fault = episode.fault
        if fault.kind == "mains_loss":
            self.relays.lose_power()
            self.chamber.power_up()
        elif fault.kind == "supply_trip" and not self.faults.has("mains_loss"):
            for source in self.sources:
                source.trip("over_voltage")
        elif fault.kind == "stuck_relay" and fault.device and episode.start_s == 0:
            self.board.close_contact(fault.device)
        self.referee.fault_began(fault)
        self.on_fault(fault)

    def _follow_faults(self) -> None:
        self.relays.follow_faults(self.now_s, self.stress_s)
        self.board.rewire(self.now_s, self.stress_s)
        self.chamber.wake(self.now_s)

    def _device_s_after(self, seconds: float) -> Floats:
        if not self._at_voltage:
            return self.device_s
        stressed = self.board.biased if self.spec.voltage_v else self.board.circuit.in_oven
        if self.channels:
            stressed = np.logical_and(stressed, self._channels_at_voltage)
        return np.asarray(self.device_s + np.outer((seconds, seconds * self._in_tolerance), stressed))

    def _settle_source(self, source: Source, door_open: bool) -> None:
        has = self.faults.has
        if source.settle(self.now_s, door_open or not self.relays.permitted, has("supply_trip")):
            self.referee.output_came_on(
                source.voltage_v, door_open, self.relays.selected, len(source.limits_set) == 2
            )
            self.board.leakage.bias_came_on(self.now_s)
        if source.on:
            sign = (source.sign or self.spec.polarity) * (-1 if has("reversed_bias") else 1)
            if sign != self.sign:
                self.sign, self.board.bias_reversed = sign, sign != self.spec.polarity
                self.board.rewire(self.now_s, self.stress_s)
                self.referee.wrong_sign_seen(0.0)

    def _settle_channels(self, channels: Channels) -> None:
        for source in self.sources:
            self._settle_source(source, self.faults.has("door"))
        channels.note_isolations(self.now_s, self.stress_s)
        channels.drive(self.now_s, self.chamber.temperature_c)
        self.supply_a = self.board_a = sum(channels.amps)
        self.referee.bus_seen(self.supply_on, self.highest_v)
        self.referee.guards_seen(math.inf, self.relays.stuck_selects())

    def _settle_bus(self) -> None:
        source, bus, has = self.source, self.bus, self.faults.has
        door_open = has("door")
        self._settle_source(source, door_open)
        ohmic, reverse = self.board.load(self.now_s, self.chamber.temperature_c, bus.volts)
        if has("current_limit"):
            ohmic += source.current_a / max(1.0, LEAK_SAGS_TO * source.voltage_v)
        dump = self._dump_siemens(door_open)
        bleeder_ohm = self._fitted_ohm("wrong_bleeder", self.spec.bleeder_ohm)
        bleeder = 1 / bleeder_ohm if bleeder_ohm else 0.0
        if source.on:
            volts = source.voltage_v * (VOLTAGE_DRIFT if has("voltage_drift") else 1.0)
            bus.drive(volts, source.current_a, ohmic + dump + bleeder, reverse)
        self.board_a = ohmic * bus.volts + reverse * max(0.0, bus.volts - REVERSE_BREAKDOWN_V)
        self.supply_a = (
            min(source.current_a, self.board_a + (dump + bleeder) * bus.volts) if source.on else 0.0
        )
        if self.supply_a > source.over_current_a:
            source.trip("over_current")
            self.supply_a = 0.0
        if not source.on:
            load = ohmic + reverse + dump + (bleeder or 1 / _SUPPLY_BLEEDER_OHM)
            bus.release(load, not has("no_discharge"))
        self.referee.bus_seen(source.on, bus.volts)
        self.referee.guards_seen(source.watchdog_due_s, self.relays.stuck_selects())

        if not (source.on and self.relays.dumping):
            self._dump_due_s = None
        elif self._dump_due_s is None:
            self._dump_due_s = self.now_s + DUMP_PATIENCE_S
        elif self._dump_due_s <= self.now_s:
            self._dump_due_s = math.inf
            self.referee.dump_left_on()

    def _dump_siemens(self, door_open: bool) -> float:
        """A stated dump resistor is wired as the manual draws it, so an open door connects it too."""
        is_connected = self.relays.dumping or (door_open and self.spec.dump_ohm is not None)
        if not is_connected or self.faults.has("no_discharge"):
            return 0.0
        return 1 / (self._fitted_ohm("wrong_dump", self.spec.dump_ohm) or _UNSTATED_DUMP_OHM)

    def _fitted_ohm(self, kind: str, stated_ohm: float | None) -> float | None:
        fault = self.faults.latest(kind)
        return fault.ohm if fault else stated_ohm

    def _nearest_step(self) -> tuple[float, float]:
        """The temperature that the bench should have, and the share of the highest voltage."""
        spec, now_c = self.spec, self.chamber.temperature_c
        if not spec.steps:
            return spec.temperature_c, 1.0
        step_c, step_v = min(
            spec.steps, key=lambda step: abs(step[0] - now_c) + abs(abs(step[1]) - self.highest_v)
        )
        return step_c, step_v / spec.voltage_v if spec.voltage_v else 1.0

    def _climate_in_tolerance(self, wanted_c: float) -> bool:
        spec, chamber = self.spec, self.chamber
        if abs(chamber.temperature_c - wanted_c) > spec.temperature_tolerance_c:
            return False
        if spec.humidity_pct is None:
            return True
        return abs((chamber.humidity_pct or 0.0) - spec.humidity_pct) <= spec.humidity_tolerance_pct

    def _plan(self) -> None:
        spec, temperature_c = self.spec, self.chamber.temperature_c
        wanted_c, share = self._nearest_step()
        volts: float | Floats
        if self.channels:
            volts, self._moving = self.channels.volts, any(bus.moving for bus in self.buses)
            self._channels_at_voltage = at_voltage = self.channels.at_voltage(share)
            self._at_voltage = bool(at_voltage[volts > 0].any())
        else:
            volts, self._moving = self.bus.volts, self.bus.moving
            self._at_voltage = (
                abs(self.bus.volts - share * abs(spec.voltage_v)) <= share * spec.voltage_tolerance_v
            )
        if self.board.bias_reversed:
            self._at_voltage = False
            self.referee.wrong_sign_seen(self.highest_v)
        self._in_tolerance = self._at_voltage and self._climate_in_tolerance(wanted_c)
        self._event_s = min(
            self.board.plan(self.now_s, temperature_c, volts),
            self.chamber.due_s,
            self.faults.due_s,
            self.relays.due_s,
            self._dump_due_s or math.inf,
        )
        if humidity := self.chamber.humidity:
            self.referee.dew_seen(humidity.dew_point_c, self.board.heat.coldest_in_oven_c())
        if self._moving:
            stride_s = 0.02 if (self.source.on or self._in_tolerance) and not self.channels else 0.25
            self._event_s = min(self._event_s, self.now_s + stride_s)
        self.due_s = min(self._event_s, self.source.watchdog_due_s)

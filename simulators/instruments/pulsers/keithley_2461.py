"""Two Keithley 2461 on LAN, on the collector and on the base, their digital lines wired one to one."""

import math
from functools import partial

from simulators.fixture import Fixture, Operating
from simulators.instruments.base import Options
from simulators.instruments.pulsers.trigger_model import TriggerModel
from simulators.instruments.scpi import ScpiInstrument
from simulators.instruments.scpi_syntax import (
    ScpiError,
    between,
    boolean,
    choice,
    number,
    quoted,
    step_up,
    whole,
)
from simulators.world import World

_RANGES = {
    "CURR": (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1.0, 4.0, 5.0, 7.0, 10.0),
    "VOLT": (0.2, 2, 7, 10, 20, 100.0),
}
_DC_A, _PULSE_A, _MAX_V = 7.35, 10.5, 105.0
_SHORTEST_S, _LONGEST_EXTENDED_S, _EXTENDED_DUTY = 150e-6, 1e-3, 0.05
_HARMLESS_DC_A = 1.05
_AUTODELAY_S = 0.001
_LEADS_OHM = 0.05
_OVERFLOW = 9.9e37
_ELEMENT = choice("READing", "SOURce", "SOURSTATus", "RELative")


class Keithley2461(ScpiInstrument):
    queue_depth = 1000
    no_error = '0,"No error;0;0 0"'
    number_format = "%.6E"

    def __init__(self, world: World, role: str, options: Options) -> None:
        super().__init__(world, role)
        self._fixture = Fixture(world)
        self._peer = self
        self._is_base = False
        # Both latencies are assumed. The base unit has no options, so it is never the slow one.
        latencies_s = (0.06, 300e-6) if "slow_trigger" in options.get("firmware", ()) else (0.005, 110e-6)
        self._model = TriggerModel(self, *latencies_s)
        self._on = False
        self._pulses: list[tuple[float, float]] = []
        """Start and end of each pulse since the last INIT; the end of one that goes on is infinite."""
        self._events: list[tuple[str, float]] = []
        self._add_settings()
        self.handlers |= self._model.commands() | {
            "*LANG?": lambda: "SCPI",
            "*TRG": self._bus_trigger,
            ":OUTPut[1][:STATe]": lambda text: self.set_output(boolean(text), world.now_s),
            ":OUTPut[1][:STATe]?": lambda: self.show(self._on),
            ":OUTPut[1]:INTerlock:TRIPped?": lambda: "1",
            ":SOURce[1]:PULSe:TRain:CURRent": self._load_train,
            ":SOURce[1]:CURRent:VLIMit[:LEVel]:TRIPped?": lambda: self.show(
                self._operating(world.now_s).limited
            ),
            ":INITiate[:IMMediate]": self._initiate,
            ":ABORt": lambda: self._model.abort(world.now_s),
            ":TRIGger:STATe?": lambda: self._model.state(world.now_s + self.work_s),
            ":READ?": self._measure,
            ":MEASure?": self._measure,
            ":TRACe:CLEar": self.clear_buffer,
            ":TRACe:ACTual?": lambda name="": str(len(self._buffer)),
            ":TRACe:DATA?": self._data,
            ":SYSTem:LFRequency?": lambda: "50",
            ":SYSTem:CLEar": self.errors.clear,
            ":SYSTem:ERRor:COUNt?": lambda: str(len(self.errors)),
        }

    def add_base_unit(self) -> "Keithley2461":
        base = self._peer = Keithley2461(self.world, self.role, {})
        base._peer, base._is_base = self, True
        self.world.pulser_holds_0_v = lambda: self.settings[f"{self.settings['source']} off"] != "HIMP"
        return base

    def identity(self) -> str:
        return f"KEITHLEY INSTRUMENTS,MODEL 2461,{self.serial_text(4461001 + self._is_base)},1.7.12b"

    def describe(self, error: ScpiError) -> str:
        return f'{error.code},"{error.text};1;2024/01/01 00:00:00.000"'

    def reset(self) -> None:
        self._model.reset(self.world.now_s)
        super().reset()
        self._on = False
        self._buffer: list[dict[str, float]] = []

    def wait(self) -> None:
        self.work_s = max(self.work_s, self._model.remaining_s(self.world.now_s))

    def set_output(self, on: bool, at_s: float) -> None:
        self.set_pulse(False, at_s)
        self._on = on
        self._check_steady_current()

    def set_pulse(self, on: bool, at_s: float) -> None:
        pulsing = bool(self._pulses) and self._pulses[-1][1] == math.inf
        if on and self._on and not pulsing:
            self._pulses.append((at_s, math.inf))
        elif pulsing and not on:
            span_s = self._pulses[-1] = (self._pulses[-1][0], at_s)
            amps, world = self.settings["pulse"], self.world
            on_10_a = amps > _DC_A or (
                self.settings["SOUR CURR range"] == 10 and not self.settings["SOUR CURR auto"]
            )
            if on_10_a and at_s - span_s[0] > _LONGEST_EXTENDED_S + 1e-7:
                self.report(
                    ScpiError(-221, "Settings conflict; pulse too wide for the extended operating area")
                )
            world.referee.pulsed(world.relays.selected, world.bus.volts, self._is_base, amps, span_s)

    def take_reading(self, at_s: float, digitize: bool | None) -> float:
        settings = self.settings
        digitizing = settings["digitize"] != '"NONE"'
        if digitize not in (None, digitizing):
            self.report(ScpiError(-221, "Settings conflict; the block does not suit the active function"))
            return 0.0
        function = settings["digitize" if digitizing else "sense"][1:5]
        name, seconds = f"{'DIG' if digitizing else 'SENS'} {function}", self._reading_s()
        source = settings["source"]
        seconds += _AUTODELAY_S if settings[f"{source} autodelay"] else settings[f"{source} delay"]
        point = self._operating(at_s + seconds * 0.999)
        four_wire, read_back = settings[f"{name} 4-wire"], settings[f"{settings['source']} read-back"]
        true = {"VOLT": point.volts + (0 if four_wire else _LEADS_OHM * point.amps), "CURR": point.amps}
        value = true[function] + 2e-4 * self.noise.one()
        if not settings[f"{name} auto"] and value > 1.05 * settings[f"{name} range"]:
            value = _OVERFLOW
        sourced = true[settings["source"]] * (1 + 1e-4 * self.noise.one()) if read_back else self._level(at_s)
        status = 8 * read_back + 32 * point.limited + 64 * four_wire + 128 * self._on
        self._buffer.append({"READ": value, "SOUR": sourced, "SOURSTAT": status, "REL": at_s})
        del self._buffer[:-100_000]
        return seconds

    def clear_buffer(self, name: str = "") -> None:
        self._buffer.clear()

    def notify(self, event: str, at_s: float) -> None:
        for line in range(1, 7):
            sends = self.settings[f"line {line}"] == "TRIG,OUT" and self.settings[f"stimulus {line}"] == event
            if sends and self._peer.settings[f"line {line}"] == "TRIG,IN":
                self._events.append((f"DIG{line}", at_s))

    def _add_settings(self) -> None:
        keep, source, function = self.keep, ":SOURce[1]", choice("VOLTage[:DC]", "CURRent[:DC]", "NONE")
        level = "[:LEVel][:IMMediate][:AMPLitude]"
        keep(":ROUTe:TERMinals", choice("FRONt", "REAR"), "FRON")
        keep(f"{source}:FUNCtion[:MODE]", choice("VOLTage", "CURRent"), "VOLT", "source")
        keep(f"{source}:VOLTage{level}", between(-_MAX_V, _MAX_V), 0.0, "VOLT")
        keep(f"{source}:CURRent{level}", between(-_DC_A, _DC_A), 0.0, "CURR")
        keep(f"{source}:VOLTage:ILIMit[:LEVel]", between(1e-6, _DC_A), 105e-6, "VOLT limit")
        keep(f"{source}:CURRent:VLIMit[:LEVel]", between(0.2, _MAX_V), 7.35, "CURR limit")
        keep(f"{source}:PULSe:CURRent{level}", between(-_PULSE_A, _PULSE_A), 0.0, "pulse")
        keep(f"{source}:PULSe:CURRent:VLIMit[:LEVel]", between(0.2, _MAX_V), 7.35, "pulse limit")
        keep("[:SENSe[1]]:FUNCtion[:ON]", self._choose_sense, '"CURR:DC"', "sense")
        keep("[:SENSe[1]]:COUNt", whole(1, 300_000), 1)
        keep(
            "[:SENSe[1]]:DIGitize:FUNCtion[:ON]",
            lambda text: f'"{function(quoted(text))}"',
            '"NONE"',
            "digitize",
        )
        for short, long in (("VOLT", "VOLTage"), ("CURR", "CURRent")):
            keep(f":OUTPut[1]:{long}:SMODe", choice("NORMal", "HIMPedance", "ZERO"), "NORM", f"{short} off")
            sense, digitize = f"[:SENSe[1]]:{long}[:DC]", f"[:SENSe[1]]:DIGitize:{long}"
            for name, node in (("SOUR", f"{source}:{long}"), ("SENS", sense), ("DIG", digitize)):
                keep(
                    f"{node}:RANGe[:UPPer]",
                    partial(self._fix_range, name, short),
                    7.0,
                    f"{name} {short} range",
                )
                keep(f"{node}:RANGe:AUTO", boolean, name != "DIG", f"{name} {short} auto")
            keep(f"{sense}:RSENse", boolean, False, f"SENS {short} 4-wire")
            keep(f"{digitize}:RSENse", boolean, False, f"DIG {short} 4-wire")
            keep(f"{sense}:NPLCycles", between(0.01, 10), 1.0, f"{short} nplc")
            keep(f"{sense}:AZERo[:STATe]", boolean, True, f"{short} zero")
            keep(f"{digitize}:SRATe", whole(1000, 1_000_000), 1_000_000, f"{short} rate")
            keep(f"{source}:{long}:DELay", partial(self._fix_delay, short), 0.0, f"{short} delay")
            keep(f"{source}:{long}:DELay:AUTO", boolean, True, f"{short} autodelay")
            keep(f"{source}:{long}:READ:BACK", boolean, True, f"{short} read-back")
        for line in range(1, 7):
            keep(f":DIGital:LINE{line}:MODE", str, "DIG,IN", f"line {line}")
            self.handlers[f":DIGital:LINE{line}:MODE"] = partial(self._set_line, line)
            keep(
                f":TRIGger:DIGital{line}:OUT:STIMulus", choice("NOTify#", "NONE"), "NONE", f"stimulus {line}"
            )
            keep(f":TRIGger:DIGital{line}:OUT:LOGic", choice("POSitive", "NEGative"), "NEG")
            keep(f":TRIGger:DIGital{line}:IN:EDGE", choice("FALLing", "RISing", "EITHer"), "FALL")

    def _set_line(self, line: int, kind: str, direction: str) -> None:
        mode = choice("DIGital", "TRIGger")(kind), choice("IN", "OUT")(direction)
        self.settings[f"line {line}"] = ",".join(mode)

    def _choose_sense(self, text: str) -> str:
        function = choice("VOLTage[:DC]", "CURRent[:DC]")(quoted(text))
        self.settings["digitize"] = '"NONE"'
        return f'"{function}:DC"'

    def _fix_range(self, name: str, function: str, text: str) -> float:
        full_scale = step_up(text, _RANGES[function])
        self.settings[f"{name} {function} auto"] = False
        return float(full_scale)

    def _fix_delay(self, function: str, text: str) -> float:
        seconds = number(text, 0, 10_000)
        self.settings[f"{function} autodelay"] = False
        return seconds

    def _reading_s(self) -> float:
        settings = self.settings
        if settings["digitize"] != '"NONE"':
            return 1 / float(settings[f"{settings['digitize'][1:5]} rate"])
        function = settings["sense"][1:5]
        conversions = 1 + 2 * settings[f"{function} zero"] + settings[f"{settings['source']} read-back"]
        return float(conversions * settings[f"{function} nplc"] / 50)

    def _pulsing(self, at_s: float) -> bool:
        return any(start_s <= at_s < end_s for start_s, end_s in self._pulses[-100:])

    def _level(self, at_s: float) -> float:
        settings, source = self.settings, self.settings["source"]
        level = settings["pulse"] if self._pulsing(at_s) else settings[source] * self._on
        most = math.inf if settings[f"SOUR {source} auto"] else 1.05 * settings[f"SOUR {source} range"]
        return float(min(level, most))

    def _operating(self, at_s: float) -> Operating:
        settings, source = self.settings, self.settings["source"]
        limit = settings["pulse limit" if self._pulsing(at_s) else f"{source} limit"]
        # A voltage source is a current source that is meant to sit at its voltage limit.
        amps, volts = (self._level(at_s), limit) if source == "CURR" else (limit, self._level(at_s))
        if self._is_base:
            point = self._fixture.base(amps, volts)
        else:
            point = self._fixture.collector(amps, volts, self._peer._operating(at_s).amps)
        return point if source == "CURR" else Operating(point.volts, point.amps, not point.limited)

    def _check_steady_current(self) -> None:
        settings, world = self.settings, self.world
        amps = settings["CURR" if settings["source"] == "CURR" else "VOLT limit"]
        if self._on and amps > _HARMLESS_DC_A:
            world.referee.pulsed(
                world.relays.selected, world.bus.volts, self._is_base, amps, (world.now_s, math.inf)
            )

    def handle(self, message: bytes) -> bytes:
        steady = self.settings["CURR"], self.settings["VOLT limit"]
        reply = super().handle(message)
        if steady != (self.settings["CURR"], self.settings["VOLT limit"]):
            self._check_steady_current()
        return reply

    def _load_train(self, bias: str, level: str, width: str, count: str, *rest: str) -> None:
        defaults = ("ON", "", "0", "0.1", str(self.settings["CURR limit"]), str(self.settings["pulse limit"]))
        measure, _, delay, off, bias_limit, pulse_limit = (*rest, *defaults[len(rest) :])[:6]
        amps, width_s = number(level, -_PULSE_A, _PULSE_A), number(width, _SHORTEST_S, 10_000)
        delay_s, off_s = number(delay, 0, 10_000), number(off, 0, 10_000)
        measure_s = self._reading_s() if boolean(measure) else None
        too_much = width_s > _LONGEST_EXTENDED_S or width_s > _EXTENDED_DUTY * (width_s + delay_s + off_s)
        if (amps > _DC_A and too_much) or (measure_s or 0.0) > width_s:
            raise ScpiError(-221)
        self.settings |= {"source": "CURR", "CURR": number(bias, -_DC_A, _DC_A), "pulse": amps}
        self.settings |= {"CURR autodelay": False, "CURR delay": 0.0}
        self.settings["CURR limit"] = number(bias_limit, 0.2, _MAX_V)
        self.settings["pulse limit"] = number(pulse_limit, 0.2, _MAX_V)
        self._model.load_train(width_s, whole(0, 268_435_455)(count), measure_s, delay_s, off_s)

    def _initiate(self) -> None:
        self._pulses = [span_s for span_s in self._pulses if span_s[1] > self.world.now_s]
        self._model.start(self.world.now_s)
        self._pass_on_events()

    def _bus_trigger(self) -> None:
        self._model.trigger("COMM", self.world.now_s)
        self._pass_on_events()

    def _pass_on_events(self) -> None:
        """Only once this model has run as far as it can, so that the other unit sees where its pulse ends."""
        sender = self
        while sender._events:
            events, sender._events, sender = sender._events, [], sender._peer
            for event in events:
                sender._model.trigger(*event)

    def _measure(self, name: str = "", *elements: str) -> str:
        self.work_s += self.take_reading(self.world.now_s, None)
        return self._data(str(len(self._buffer)), str(len(self._buffer)), name, *elements)

    def _data(self, first: str, last: str, name: str = "", *elements: str) -> str:
        index = whole(1, len(self._buffer))
        wanted = [_ELEMENT(element) for element in elements or ["READ"]]
        rows = [
            row | {"REL": row["REL"] - self._buffer[0]["REL"]}
            for row in self._buffer[index(first) - 1 : index(last)]
        ]
        return ",".join(self.show(row[element]) for row in rows for element in wanted)

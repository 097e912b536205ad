"""A bench worked by raw bytes, with no driver between the test and the simulator."""

import struct
import threading

import numpy as np

from simulators import Bench, BenchSpec, Fault, InstrumentSpec
from simulators.instruments.modbus import framed

FULL = {
    "oven": InstrumentSpec("eurotherm"),
    "supply": InstrumentSpec("genesys_plus"),
    "meter": InstrumentSpec("keysight_daq"),
    "switch": InstrumentSpec("waveshare"),
    "pulser": InstrumentSpec("keithley_2461"),
}


class VirtualClock:
    def __init__(self, now=1000.0):
        self._now = now
        self._lock = threading.Lock()

    def now(self):
        return self._now

    def sleep(self, seconds):
        assert seconds >= 0
        with self._lock:
            self._now += seconds


def bench_spec(count=8, instruments=None, **changes):
    """The full bench; an instrument given as None is left out."""
    chosen = {role: spec for role, spec in (FULL | (instruments or {})).items() if spec}
    return BenchSpec(tuple(f"Q{position}" for position in range(1, count + 1)), chosen, **changes)


class BareBench:
    def __init__(self, count=8, instruments=None, restore=None, **changes):
        self.spec = bench_spec(count, instruments, **changes)
        self.clock = VirtualClock()
        self.bench = Bench(self.spec, self.clock, restore)
        self.wait, self.truth = self.clock.sleep, self.bench.truth
        self.reconnect()

    def reconnect(self):
        self.wires = {endpoint: self.bench.open_wire(endpoint) for endpoint in self.bench.links}
        if self.spec.instruments["supply"].model == "genesys_plus":
            self.send("supply", "INST:NSEL 6", "SYST:ERR:ENAB")

    def inject(self, kind, **details):
        self.bench.inject(Fault(0, kind, **details))

    def rules(self):
        return [violation["rule"] for violation in self.truth()["violations"]]

    def exchange(self, endpoint, data, timeout_s=30):
        self.wires[endpoint].write(data)
        return self.wires[endpoint].read(timeout_s)

    def send(self, endpoint, *lines):
        for line in lines:
            self.wires[endpoint].write(line.encode() + b"\n")

    def ask(self, endpoint, line):
        return self.exchange(endpoint, line.encode() + b"\n").decode().rstrip()

    def modbus(self, endpoint, unit, function, address, value):
        return self.exchange(
            endpoint, framed(struct.pack(">BBHH", unit, function, address, value & 0xFFFF)), 1
        )

    def register(self, address):
        return struct.unpack(">h", self.modbus("oven", 1, 3, address, 1)[3:5])[0]

    def coil(self, unit, coil, on):
        assert len(self.modbus("switch", unit, 5, coil, 0xFF00 * on)) == 8

    def join(self, position, on=True):
        self.coil(1 + (position - 1) // 32, (position - 1) % 32, on)

    def select(self, position, on=True):
        self.coil(11 + (position - 1) // 32, (position - 1) % 32, on)

    def heat(self, celsius, wait_s=3600):
        self.modbus("oven", 1, 6, 2, round(10 * celsius))
        self.wait(wait_s)

    def prepare(self, volts=600):
        """Everything for the bias but the output itself."""
        if "switch" in self.wires:
            for board in range((len(self.spec.device_ids) + 31) // 32):
                self.coil(1 + board, 0xFF, True)
            self.coil(21, 0, True)
            self.coil(21, 1, True)
        self.send("supply", "OUTP:ILC 1", "VOLT:PROT:LEV 660", f"VOLT {volts}", "CURR 0.3")

    def bias(self, volts=600):
        self.prepare(volts)
        self.send("supply", "OUTP 1")
        self.wait(1)

    def stress(self):
        self.heat(135)
        self.bias()
        return self

    def scan_ua(self, channels="101:108"):
        reply = self.ask("meter", f"MEAS:VOLT:DC? 10,MAX,(@{channels})")
        return [float(text) * 1000 for text in reply.split(",")]

    def fine_uv(self, channels="101:108", scans=50):
        """Readings over ten mains cycles on the 100 mV range, a row for each scan."""
        self.send("meter", f"CONF:VOLT:DC 0.1,(@{channels})", f"VOLT:DC:NPLC 10,(@{channels})")
        return np.array([self.ask("meter", "READ?").split(",") for _ in range(scans)], dtype=float) * 1e6

    def true(self, key):
        return np.array([device[key] for device in self.truth()["devices"]])

    def pulse(self, collector_a=7.0, base_a=3.5, width_s=0.001, count=1, off_s=0.1):
        """Volts, amperes and the limit flag of one train on the collector, with the base pulsed around it."""
        for unit, amps in (("pulser", collector_a), ("pulser_base", base_a)):
            self.send(unit, "*RST", "SOUR:FUNC CURR", f"SOUR:PULS:CURR {amps}", "SOUR:PULS:CURR:VLIM 5")
        self.send("pulser", "DIG:FUNC 'VOLT'", "DIG:VOLT:RSEN ON")
        self.send(
            "pulser", f"SOUR:PULS:TR:CURR 0,{collector_a},{width_s},{count},ON,'defbuffer1',0,{off_s},5,5"
        )
        self.send("pulser_base", f"SOUR:PULS:TR:CURR 0,{base_a},{width_s + 1e-4},1,OFF", "INIT")
        self.send("pulser", "INIT", "*WAI")
        volts, amps, status = self.ask("pulser", "TRAC:DATA? 1,1,'defbuffer1',READ,SOUR,SOURSTAT").split(",")
        return float(volts), float(amps), bool(int(status) & 32)

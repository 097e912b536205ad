"""A station whose instruments only log their calls, on a clock that moves only when it is slept on."""

from pathlib import Path
from unittest.mock import patch

from drivers import BiasLimits, HumidityReading, Identity, LinkError, OvenReading, SupplyReading
from rig.host.clock import VirtualClock
from rig.records import Header
from rig.safety.station import Station
from rig.store.journal import create_journal
from tests.rig.short_runs import short_config

START_S = 1000.0
FOR_GOOD = 10**6

# Other kinds of bench, as changes to the config's sections.
NO_BOARD = {"meter": None, "switch": None, "pulser": None}
NO_RESISTORS = {"sense_ohm": 0.0, "limiter_ohm": 0.0}
CHANNELS = {"instruments": NO_BOARD, "wiring": NO_RESISTORS | {"channels": True}}
NO_SUPPLY = {
    "instruments": NO_BOARD | {"supply": None},
    "wiring": NO_RESISTORS,
    "profile": {"voltage_v": None},
}
NO_OVEN = {"instruments": {"oven": None, "pulser": None}, "profile": {"temperature_c": 23.0}}
MANUAL_OVEN = {"instruments": {"oven": {"driver": "manual"}}}
READ_ONLY_OVEN = {"instruments": {"oven": {"driver": "eurotherm", "read_only": True}}}


class FakeInstrument:
    """Has the methods of every role but a scanner's. Its log has lines such as "supply.switch(False)"."""

    def __init__(self, role, context, log):
        self.role, self.context, self._log = role, context, log
        self.identity = Identity("Model", "A1", "1.0")
        self.failures = {}
        """By method, how many more calls of it fail. The key "any" stands for all of them."""
        self.bus_v = [0.0]
        """What it reads, in turn. The last value stays."""
        self.door_is_closed = True

    def _called(self, name, *arguments):
        self._log.append(f"{self.role}.{name}({', '.join(map(str, arguments))})")
        for key in (name, "any"):
            if self.failures.get(key):
                self.failures[key] -= 1
                raise LinkError("no reply")

    def _next_bus_v(self):
        return self.bus_v.pop(0) if len(self.bus_v) > 1 else self.bus_v[0]

    def connect(self):
        self._called("connect")
        return self.identity

    def close(self):
        self._log.append(f"{self.role}.close()")

    def read(self):
        self._called("read")
        return SupplyReading(False, self._next_bus_v(), 0.0, False)

    def read_bus_v(self):
        self._called("read_bus_v")
        return self._next_bus_v()

    def door_closed(self):
        self._called("door_closed")
        return self.door_is_closed

    def stop(self):
        self._called("stop")

    def switch(self, on):
        self._called("switch", on)

    def arm_watchdog(self, timeout_s):
        self._called("arm_watchdog", timeout_s)

    def permit_bias(self, on):
        self._called("permit_bias", on)

    def discharge(self, on):
        self._called("discharge", on)

    def select(self, position):
        self._called("select", position)


class FakeScanner(FakeInstrument):
    def read_leakage_a(self, positions, fine=False):
        return [float(position) for position in positions]


class FakeScannerWithThermometers(FakeScanner):
    thermometers = 2
    board_c = (135.0, 135.0)

    def read_board_c(self):
        return list(self.board_c)


class FakeSourceMeter(FakeInstrument):
    measures_when_off = False


class FakeChamber(FakeInstrument):
    """Someone has set it to 60 °C and 40 % RH."""

    def read(self):
        return OvenReading(59.5, 60.0, heating=True)

    def humidify_to(self, humidity_pct):
        self._called("humidify_to", humidity_pct)

    def read_humidity(self):
        return HumidityReading(41.0, 40.0)


class FakeChannelSupply(FakeInstrument):
    """Its channels read whatever a test puts into `readings`."""

    def __init__(self, role, context, log):
        super().__init__(role, context, log)
        self.readings = [SupplyReading(False, 0.0, 0.0, False)] * context.positions
        self.set_to = [BiasLimits(0.0, 0.0, 0.0)] * context.positions

    def apply_channel(self, position, limits):
        self.set_to[position - 1] = limits

    def channel_limits(self):
        return self.set_to

    def switch_channels(self, positions, on):
        self._called("switch_channels", sorted(positions), on)

    def read_channels(self):
        return self.readings

    def clear_trips(self):
        self._called("clear_trips")


def fake_station(kinds=None, **sections):
    """The station, not yet connected, and its instruments' log. `kinds` gives a class for some roles."""
    log = []

    def build(role, driver, address, options, context):
        usual = FakeScanner if role == "meter" or role.startswith("scanner") else FakeInstrument
        return (kinds or {}).get(role, usual)(role, context, log)

    clock = VirtualClock(0.0)
    clock.skip(START_S)
    with patch("drivers.build", build):
        return Station(short_config(**sections).settings, clock, Path("lab/bench.toml")), log


def connected_station(kinds=None, **sections):
    station, log = fake_station(kinds, **sections)
    for line in station.lines.values():
        line.once(lambda driver: None)
    log.clear()
    return station, log


def new_journal(folder, settings, state):
    header = Header("", "lab/bench.toml", settings.model_dump(mode="json"), [], [], "", "", True, "", 0.0)
    create_journal(folder, header, state)

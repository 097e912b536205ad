"""Fires the pulser at one position at a time, on a bus that is measured safe, and proves each release."""

from collections.abc import Iterator
from contextlib import contextmanager

from analysis.sources.run_format import Reading
from drivers import Pulse, PulseReading
from rig.recipe.values import BASE_PULSE_MARGIN_US, PULSE_LIMIT_V
from rig.records import Closing
from rig.safety import bench_rules, readout_rules, thresholds
from rig.safety.interruptions import Holding, require
from rig.safety.safe_state import bus_readers
from rig.safety.thresholds import PROBE_A
from rig.watching.session import Session

_GAIN_TRIES = 6
_GAIN_CURRENT_WITHIN = 0.05
_RELEASE_LOOK_S = 0.05

Measured = tuple[float | None, Reading]


class Pulsing:
    """The only code that connects or fires the pulser."""

    def __init__(self, session: Session) -> None:
        station = session.station
        if station.switch is None or station.pulser is None:
            raise ValueError("pulsing needs a switch and a pulser")
        self._session, self._station = session, station
        self._switch, self._pulser = station.switch, station.pulser
        self._settings = station.settings
        self._position = 0
        self._release_s = 0.0
        self._last_a = (PROBE_A, PROBE_A)

    @contextmanager
    def at(self, position: int) -> Iterator[None]:
        """One closing of a select relay. After an exception, it is for `make_safe` to open it."""
        self.prove_clear()
        self._require_safe_bus()
        state = self._session.state
        state.pulser_clear = False
        if not state.pulsing:  # On disk first, so that no restart trusts the relays unseen.
            state.pulsing = True
            self._session.commit_or_hold()
        self._position = state.last_selected = position
        self._switch.call(lambda switch: switch.select(position))
        yield
        self._release()

    def finish(self) -> None:
        """The bias may come back."""
        self.prove_clear()
        self._session.state.pulsing = False

    def prove_clear(self) -> None:
        """A board reports its coils, so only a pulse that finds nothing shows every select contact open."""
        if not self._session.state.pulser_clear:
            self._require_safe_bus()
            self._release()

    def fire(self, collector_a: float, base_a: float) -> PulseReading:
        devices, clock = self._settings.devices, self._station.clock
        if collector_a > devices.max_pulse_current_a or base_a > devices.max_base_current_a:
            raise ValueError(
                f"a pulse of {collector_a:g} A with {base_a:g} A base current is beyond the ratings"
            )
        pulse = Pulse(collector_a, base_a, self._settings.readouts.width_us / 1e6, PULSE_LIMIT_V)
        state = self._session.state
        while (rest_s := min(state.pulser_rested_utc - clock.utc(), self._rest_s)) > 1e-6:
            self._station.expect_within(2.0)
            self._station.feed_watchdog(self._pulser)
            clock.sleep(min(rest_s + 1e-5, 1.0))
        reading = self._pulser.call(lambda pulser: pulser.fire(pulse))
        self._last_a = (collector_a, base_a)
        if readout_rules.conducts(reading, collector_a, base_a):
            state.pulser_rested_utc = clock.utc() + self._rest_s
        return reading

    def saturation(self, collector_a: float) -> Closing:
        """At the read-out's own ratio of collector to base current. Good only if both were seen to flow."""
        readouts = self._settings.readouts
        return self.reading(collector_a, collector_a * readouts.base_a / readouts.collector_a)

    def reading(self, collector_a: float, base_a: float) -> Closing:
        found = self.fire(collector_a, base_a)
        status = readout_rules.reading_status(found, collector_a, base_a)
        if status != Reading.OK:
            self._require_selected()
        return Closing(self._position, found.voltage_v, found.current_a, found.base_a, int(status))

    def failure(self, closing: Closing) -> str | None:
        """What an odd reading comes from: "short", "open", or "empty" if not even the base conducts."""
        if closing.status == Reading.OK and closing.voltage_v > thresholds.SUSPICIOUSLY_LOW_V:
            return None
        without_base = self.fire(PROBE_A, 0.0)
        with_base = self.fire(PROBE_A, PROBE_A) if without_base.limited else without_base
        failure = readout_rules.probed(without_base, with_base)
        if failure in ("open", "empty"):
            self._require_selected()
        return failure

    def gain(self, collector_a: float) -> Measured:
        """h21E at the voltage limit: the base current at which the device itself holds the collector down."""
        base_a = min(collector_a / 10, self._settings.devices.max_base_current_a)
        for _ in range(_GAIN_TRIES):
            reading = self.fire(collector_a, base_a)
            if not reading.limited:
                base_a /= 3
            elif reading.current_a >= collector_a * (1 - _GAIN_CURRENT_WITHIN):
                return reading.current_a / (reading.base_a or base_a), Reading.OK
            elif reading.current_a < collector_a / 1000:
                break
            else:
                aim_a = collector_a * (1 - _GAIN_CURRENT_WITHIN / 2)
                base_a = min(base_a * aim_a / reading.current_a, self._settings.devices.max_base_current_a)
        self._require_selected()
        return None, Reading.NOT_MEASURED

    @property
    def _rest_s(self) -> float:
        width_s = (self._settings.readouts.width_us + BASE_PULSE_MARGIN_US) / 1e6
        return width_s / (self._settings.devices.max_duty_pct / 100)

    def _release(self) -> None:
        """Waits as long as these relays have needed so far, so that no contact opens under a pulse."""
        clock, state = self._station.clock, self._session.state
        self._switch.call(lambda switch: switch.select(None))
        opened_s = clock.now()
        # The last pulse again spares the pulser a new set-up, if it is one that any device would conduct.
        currents_a = self._last_a if self._last_a[1] else (PROBE_A, PROBE_A)
        clock.sleep(self._release_s)
        while readout_rules.conducts(self.fire(*currents_a), *currents_a):
            waited_s, currents_a = clock.now() - opened_s, (PROBE_A, PROBE_A)
            require(readout_rules.select_stays_closed(waited_s, self._rest_s, state.last_selected))
            self._release_s = min(waited_s + _RELEASE_LOOK_S, thresholds.SELECT_OPENS_S / 2)
            self._station.expect_within(2.0)
            clock.sleep(_RELEASE_LOOK_S)
        state.pulser_clear = True

    def _require_safe_bus(self) -> None:
        readings_v = [line.call(read) for line, read in bus_readers(self._station)]
        require(bench_rules.bus_not_safe(self._settings, readings_v))

    def _require_selected(self) -> None:
        """A relay board that lost power would make a good device look open."""
        if self._switch.call(lambda switch: switch.read()).selected != {self._position}:
            raise Holding(readout_rules.SELECT_DROPPED)

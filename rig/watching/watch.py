"""The control loop: quick polls, and slower samples that are judged and stored.

Procedures never sleep. They wait here, so the bench is watched in every phase.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from analysis.sources.run_format import BiasCheck, Codes
from drivers import BiasLimits, InstrumentError, OvenReading, SupplyReading
from rig.records import Hold
from rig.safety import bench_rules, current_rules, rating_rules, thresholds
from rig.safety.interruptions import Holding, require
from rig.safety.station import READ_BOARD
from rig.watching.bias_state import BiasState
from rig.watching.bias_watch import BiasWatch
from rig.watching.current_watch import ScannedCurrent
from rig.watching.fine_reader import FineReader
from rig.watching.humidity_watch import READ_HUMIDITY, HumidityWatch
from rig.watching.leakage_watch import LeakageWatch
from rig.watching.oven_watch import OvenWatch
from rig.watching.recorder import Recorder, Seen
from rig.watching.session import Session
from rig.watching.unscanned_current import UnscannedCurrent

_RISING_POLL_S = 0.1
_SCANS_IN_A_ROW = 3
"""After so many, the door and the commands get their turn."""
_READ, _DOOR_CLOSED = methodcaller("read"), methodcaller("door_closed")


class DeviceWatch(NamedTuple):
    """The parts that need a scanner."""

    leakage: LeakageWatch
    fine: FineReader
    bias: BiasWatch
    total: ScannedCurrent


class Watch:
    def __init__(self, session: Session, attend: Callable[[], None]) -> None:
        """`attend` serves commands, signals and the guardian, and is called several times a second."""
        self._session, self._attend = session, attend
        self._settings, self._station, self._clock = session.settings, session.station, session.clock
        self.bias = BiasState(session.settings, session.clock)
        self.oven = OvenWatch(session)
        humidity_pct = session.settings.profile.humidity_pct
        self.humidity = HumidityWatch(session, self.oven, humidity_pct) if humidity_pct else None
        self.recorder = Recorder(session)
        self.devices: DeviceWatch | None = None
        if scanners := session.station.scanner:
            leakage = LeakageWatch(session, scanners, self.bias, self._read_supply)
            fine = FineReader(session, scanners, leakage, self.bias, self._poll_if_due)
            bias_watch = BiasWatch(session, fine, self.bias, self.check_bench)
            total = ScannedCurrent(session, self.bias, self.oven, leakage)
            self.devices = DeviceWatch(leakage, fine, bias_watch, total)
        self._total = self.devices.total if self.devices else UnscannedCurrent(session, self.bias, self.oven)
        self._next_poll_s = self._next_sample_s = self._sampled_s = self._next_audit_s = -math.inf
        self._polled_a = 0.0
        self._scan_is_owed = False
        self._dips: deque[bool] = deque([False], maxlen=thresholds.DIPS_IN_SAMPLES)
        """Whether a dip began before each of the last samples, and before the next one."""
        session.station.rode_out = self._rode_out

    def expect_bias(self, bias: BiasLimits | None, for_i_ceo: bool = False) -> None:
        self.bias.expect(bias, for_i_ceo)
        self._total.restart()
        self._dips.extend([False] * thresholds.DIPS_IN_SAMPLES)
        if self.devices:
            self.devices.leakage.restart()
            self.devices.bias.restart()

    def tick(self) -> None:
        """Do whatever is due now."""
        self._attend()
        now_s = self._clock.now()
        if now_s >= self._next_sample_s:
            self.sample()
        elif now_s >= self._next_poll_s:
            self.poll()

    def wait(self) -> None:
        """Until something is due, and do that."""
        clock = self._clock
        clock.sleep(min(min(self._next_poll_s, self._next_sample_s) - clock.now(), clock.slice_s))
        self.tick()

    def until_next_sample(self, at_most_s: float = math.inf, unless: Callable[[], bool] = bool) -> None:
        """Keep watch until the next sample has been taken, bringing it forward to `at_most_s` if need be."""
        sampled_s = self._sampled_s
        self._next_sample_s = min(self._next_sample_s, self._clock.now() + at_most_s)
        while self._sampled_s == sampled_s and not unless():
            self.wait()

    def poll(self, scan: bool = False) -> SupplyReading:
        """Read the supply and the door. The devices are scanned too if asked, or if anything calls for it."""
        self._next_poll_s = self._clock.now() + self._settings.watch.poll_s
        supply, wanted = self._read_supply(), self.bias.wanted
        if wanted is None:
            self._check_door(supply)
            require(bench_rules.output_on_unasked(supply))
            return supply
        peak_a = supply.current_a
        if self.devices:
            supply, peak_a = self._protect_devices(self.devices, supply, wanted, scan)
        if self._bias_fault(supply, wanted):  # One noisy reading stops nothing.
            supply = self._read_supply()
        fault = self._bias_fault(supply, wanted)
        self._check_door(supply)
        self._session.require_a_device()
        if not supply.on:
            raise Holding(self.why_off(supply, wanted))
        if channels := self._station.channels:
            require(bench_rules.channels_on_unasked(channels.driver.on_unasked))
        require(fault)
        if self.bias.is_rising:
            self._next_poll_s = min(self._next_poll_s, self._clock.now() + _RISING_POLL_S)
            self.recorder.expects_gap = True
        else:
            self._total.check(supply.current_a, peak_a)
        return supply

    def sample(self, check_every_device: bool = False) -> None:
        """Read everything, judge it and store it."""
        session, station, bias = self._session, self._station, self.bias
        started_s = self._sampled_s = self._clock.now()
        self._next_sample_s = started_s + self._settings.watch.scan_s
        supply = self.poll(scan=True)
        leakage_a = checks = dead_board = None
        if bias.wanted and (devices := self.devices):
            leakage_a = devices.leakage.take_readings()
            if not bias.is_rising:
                devices.total.check_scanner()
            checks, dead_board = self._check_bias(devices, check_every_device)
        elif session.settings.instruments.supply is None and session.state.phase == "stress":
            # A bake has no bias that could be missing. A read-out's window opens with its last sample.
            checks = session.in_test * np.uint8(BiasCheck.VERIFIED)
            session.state.bias_removed_utc = self._clock.utc()
        voltage_v, bus_fault = self._read_bus(supply)
        oven: OvenReading = station.oven.call(_READ)
        board_c = station.board.call(READ_BOARD) if station.board else []
        oven_fault = self.oven.observe(oven, board_c, biased=bias.wanted is not None)
        if self.humidity:
            humidity_fault = self.humidity.observe(station.oven.call(READ_HUMIDITY), bias.wanted is not None)
            oven_fault = oven_fault or humidity_fault
        is_steady_stress = session.state.phase == "stress" and bias.is_steady
        self.oven.compare(self.devices.bias.verified_a if self.devices and is_steady_stress else None)
        status = self.oven.status(oven)
        dipping = bench_rules.keeps_dipping(sum(self._dips))
        self._dips.append(False)
        self.recorder.record(Seen(voltage_v, supply.current_a, status, board_c, leakage_a, checks))
        require(oven_fault or bus_fault or dead_board or dipping)
        if bias.wanted and started_s >= self._next_audit_s:
            self._audit(bias.wanted)

    def check_bench(self) -> None:
        """Hold unless the bias is on, in tolerance, and switched to every position that is in the test."""
        require(self._read_bus(self.poll())[1])
        if self.bias.wanted:
            self._audit(self.bias.wanted)

    def why_off(self, supply: SupplyReading, bias: BiasLimits) -> Hold:
        kept = bench_rules.limits_match(self._station.supply.call(lambda supply: supply.limits()), bias)
        hold = bench_rules.output_lost(supply, kept)
        if hold.cause in ("door", "supply_off") and self._station.switch:
            relays = self._station.switch.call(_READ)
            if not relays.bias_permitted:  # It was our own contact that opened the interlock loop.
                return bench_rules.relays_changed(relays, self._session.connected()) or hold
        return hold

    def _poll_if_due(self) -> None:
        """Between fine readings. Under bias it is always due, so that a short never waits long."""
        self._attend()
        if self.bias.wanted or self._clock.now() >= self._next_poll_s:
            self.poll()

    def _protect_devices(
        self, devices: DeviceWatch, supply: SupplyReading, wanted: BiasLimits, scan: bool
    ) -> tuple[SupplyReading, float]:
        """Scan for as long as anything is unexplained.

        Returns the supply's last reading, and the highest total current for which no device was found.
        """
        leakage, limits, peak_a = devices.leakage, self.bias.limits, supply.current_a
        # Shorts can pull the bus down, so they are looked for before that is taken for a fault.
        is_sagging = supply.current_limited or self._bias_fault(supply, wanted) is not None
        is_needed, self._scan_is_owed = scan or is_sagging or leakage.has_suspect or self._scan_is_owed, False
        for scans in count():
            step_a, self._polled_a = supply.current_a - self._polled_a, supply.current_a
            # A fall counts too: while the surge passes, it could hide the step of a short.
            is_needed |= abs(step_a) > limits.step_a or leakage.is_unfinished
            if not (supply.on and (is_needed or devices.total.is_unexplained(supply.current_a))):
                break
            if scans == _SCANS_IN_A_ROW:
                self._scan_is_owed, self._next_poll_s = True, self._clock.now()
                break
            supply, is_needed = leakage.scan(supply, total_stepped=step_a > limits.step_a), False
            peak_a = 0.0 if leakage.has_high_reading else peak_a
        return supply, peak_a

    def _bias_fault(self, supply: SupplyReading, wanted: BiasLimits) -> Hold | None:
        if self._bus_may_be_low(supply) or not supply.on:
            return None
        failed_on_bus = len(self.devices.leakage.isolation.known_to_conduct) if self.devices else 0
        overloaded = rating_rules.supply_overloaded(self._settings, supply, failed_on_bus)
        fault = overloaded or bench_rules.bias_fault(self._settings, supply, wanted.voltage_v)
        if fault and fault.cause == "current_limit" and self.devices and (scan := self.devices.leakage.last):
            return current_rules.naming_the_largest(fault, scan)
        return fault

    def _bus_may_be_low(self, supply: SupplyReading) -> bool:
        """It is on its way up, or a device that may yet be tripped is pulling it down."""
        has_suspect = self.devices is not None and self.devices.leakage.has_suspect
        return self.bias.is_rising or (supply.current_limited and has_suspect)

    def _check_bias(self, devices: DeviceWatch, everything: bool) -> tuple[Codes | None, Hold | None]:
        if self._session.state.phase not in ("stress", "cooling"):
            return None, None
        leakage_a = devices.leakage.present_readings()
        if leakage_a is None or not devices.fine.can_read:
            return devices.bias.unchecked(), None
        return devices.bias.check(leakage_a, everything)

    def _read_supply(self) -> SupplyReading:
        """With the ammeter's current in place of the supply's own, if there is one."""
        station = self._station
        supply: SupplyReading = station.supply.call(_READ)
        if station.ammeter:
            metered_a = station.read_ammeter_a()
            supply = replace(supply, current_a=metered_a) if math.isfinite(metered_a) else supply
        was_dipping = self.bias.is_dipping
        self.bias.follow(supply)
        if self.bias.wanted and self.bias.is_dipping and self._session.state.phase == "stress":
            self.recorder.bias_dipped = True
            self._dips[-1] |= not was_dipping
        self._session.state.current_a = self._settings.profile.polarity * supply.current_a
        self.recorder.peak_a = max(self.recorder.peak_a, supply.current_a)
        return supply

    def _read_bus(self, supply: SupplyReading) -> tuple[float, Hold | None]:
        bias = self.bias
        if self._station.meter is None:
            return supply.voltage_v, None
        for _ in range(2):  # One noisy reading stops nothing.
            voltage_v = self._station.read_bus_v()
            if bias.wanted is None or self._bus_may_be_low(supply):
                return voltage_v, None
            fault = bench_rules.voltage_fault(self._settings, "meter", voltage_v, bias.wanted.voltage_v)
            if not fault:
                return voltage_v, None
            supply = self.poll()  # If the supply is the cause, it gives the better reason.
        return voltage_v, None if self._bus_may_be_low(supply) else fault

    def _check_door(self, supply: SupplyReading) -> None:
        switch = self._station.switch
        closed = switch.call(_DOOR_CLOSED) if switch else None
        if self._station.door_was_open() or bench_rules.door_is_open(closed, supply):
            raise Holding(bench_rules.DOOR_OPEN)

    def _audit(self, bias: BiasLimits) -> None:
        """Catch a change at a front panel, or a reset that the link did not show."""
        self._next_audit_s = self._clock.now() + thresholds.AUDIT_EVERY_S
        require(bench_rules.limits_changed(self._station.supply.call(lambda supply: supply.limits()), bias))
        if switch := self._station.switch:
            require(bench_rules.relays_changed(switch.call(_READ), self._session.connected()))

    def _rode_out(self, role: str, error: InstrumentError, seconds: float) -> None:
        self._next_audit_s = -math.inf
        message = f"The {role} is back after {seconds:.1f} s, identified and set up again. The fault: {error}"
        self._session.journal.event("link", message, instrument=role, duration_s=seconds)

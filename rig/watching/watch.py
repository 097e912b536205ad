"""The control loop's eyes: quick polls, and slower samples that are judged, counted and stored.

Procedures never sleep. They wait here, so the bench is watched in every phase.
"""

import math
from collections.abc import Callable
from operator import methodcaller

from analysis.sources.run_format import Reading
from drivers import BiasLimits, InstrumentError, SupplyReading
from rig.records import Hold
from rig.safety import bench_rules
from rig.safety.device_rules import Scan
from rig.safety.interruptions import Holding, require
from rig.safety.thermometer import Thermometer
from rig.watching.bias_state import BiasState
from rig.watching.board_watch import BoardWatch
from rig.watching.current_watch import CurrentWatch
from rig.watching.leakage_watch import LeakageWatch
from rig.watching.proof_watch import ProofWatch
from rig.watching.recorder import Recorder, Seen
from rig.watching.session import Session

_AUDIT_EVERY_S = 60.0
_RISING_POLL_S = 0.1
_SUSPECT_SAMPLE_S = 4.0
_READ, _DOOR_CLOSED = methodcaller("read"), methodcaller("door_closed")
READ_BOARD = methodcaller("read_board_c")


class Watch:
    def __init__(self, session: Session, attend: Callable[[], None]) -> None:
        """`attend` serves commands, signals and the guardian, and is called several times a second."""
        self._session, self._attend = session, attend
        self._settings, self._station, self._clock = session.settings, session.station, session.clock
        self._poll_s = session.settings.watch.poll_s
        self._step_a = session.settings.protection.current_step_ma / 1e3
        self.bias = BiasState(session.settings, session.clock)
        self.board = BoardWatch(session)
        self.recorder = Recorder(session, self.board)
        self.thermometer = Thermometer(session.settings)
        self.leakage: LeakageWatch | None = None
        self.proof: ProofWatch | None = None
        if scanners := session.station.scanner:
            self.leakage = LeakageWatch(session, scanners, self.bias, self._read_supply)
            self.proof = ProofWatch(session, scanners, self.leakage, self.check_bench)
        self._total = CurrentWatch(session, self.bias, self.leakage)

        self.setpoint_c: float | None = None
        """What the oven should be doing; None for off."""
        self.ramp_c_per_min = 0.0
        self.nudged_k = 0.0
        """How far the setpoint has been moved, to see the oven's sensor follow."""
        self.in_band_s = -math.inf
        """When the oven was last seen at the stress temperature."""

        self._next_poll_s = self._next_sample_s = self._sampled_s = self._next_audit_s = -math.inf
        self._current_a = self._polled_a = self._peak_current_a = 0.0
        session.station.rode_out = self._rode_out

    def expect_bias(self, bias: BiasLimits | None) -> None:
        self.bias.expect(bias)
        self._total.restart()
        self.thermometer.bias_changed()
        if self.leakage and self.proof:
            self.leakage.restart()
            self.proof.restart(everything=self.setpoint_c != self._settings.profile.temperature_c)

    @property
    def is_proven(self) -> bool:
        """No look at whether the bias reaches the board is outstanding."""
        return self.proof.is_settled if self.proof else self._total.is_settled

    def tick(self) -> None:
        """Do whatever is due now."""
        self._attend()
        now_s = self._clock.now()
        if now_s >= self._next_sample_s:
            self.sample()
        elif now_s >= self._next_poll_s:
            self.poll()
        if self.proof and self.proof.looks:  # However late the rest is running.
            self.proof.step()
            self.poll()

    def wait(self) -> None:
        """Until something is due, and do that."""
        if not (self.proof and self.proof.looks):
            clock = self._clock
            clock.sleep(min(min(self._next_poll_s, self._next_sample_s) - clock.now(), clock.slice_s))
        self.tick()

    def until_next_sample(self, at_most_s: float = math.inf, unless: Callable[[], bool] = bool) -> None:
        """Keep watch until the next sample has been taken, bringing it forward to `at_most_s` if need be."""
        sampled_s = self._sampled_s
        self._next_sample_s = min(self._next_sample_s, self._clock.now() + at_most_s)
        while self._sampled_s == sampled_s and not unless():
            self.wait()

    def poll(self) -> SupplyReading:
        """The supply and the door. A step in the total current starts a scan at once."""
        settings, bias = self._settings, self.bias
        self._next_poll_s = self._clock.now() + self._poll_s
        supply = self._read_supply()
        before_a, self._polled_a = self._polled_a, self._current_a
        if bias.wanted is None:
            self._check_door(supply)
            if supply.on:
                raise Holding(
                    Hold("supply_on", "The supply was turned on by hand. Check, then resume.", True)
                )
            return supply
        wanted_v = bias.wanted.voltage_v
        fault = bench_rules.bias_fault(settings, supply, wanted_v) if supply.on else None
        rising = bias.is_rising and bias.excuses(fault is None)
        # While the leakage settles, its fall could hide a short's step.
        step_a = self._current_a - before_a
        stepped = step_a > self._step_a or (step_a < -self._step_a and not bias.is_steady)
        if stepped or (fault and (not rising or supply.current_limited)):
            # Shorts can sag the bus, so look for them first; the second reading also rules out noise.
            if self.leakage and supply.voltage_v <= wanted_v * 1.02:
                self.leakage.hunt()
            supply = self._read_supply()
            self._polled_a = min(self._polled_a, self._current_a)
            fault = bench_rules.bias_fault(settings, supply, wanted_v)
            rising = bias.excuses(fault is None)
        if self.leakage and self.leakage.suspects:
            self._next_sample_s = min(self._next_sample_s, self._sampled_s + _SUSPECT_SAMPLE_S)
        self._check_door(supply)
        if not supply.on:
            raise Holding(self.why_off(supply, bias.wanted))
        self._session.require_a_device()
        if rising:
            self._next_poll_s = self._clock.now() + _RISING_POLL_S
            self.recorder.expects_gap = True
        else:
            require(fault)
            self._total.check(self._current_a)
        return supply

    def sample(self) -> None:
        """Everything: judged, counted and stored."""
        session, settings, station, bias = self._session, self._settings, self._station, self.bias
        started_s = self._sampled_s = self._clock.now()
        self._next_sample_s = started_s + settings.watch.scan_s
        scan: Scan | None = None
        if bias.wanted and self.leakage:
            # The supply is polled on both sides of the scan, the longest thing that the loop does.
            if started_s >= self._next_poll_s:
                self.poll()
            scan = self.leakage.scan()
        supply = self.poll()
        oven = station.oven.call(_READ)
        voltage_v, fault = self._read_bus(supply)
        stressing = session.state.phase == "stress" and bias.wanted is not None and not bias.is_rising
        board = None
        if self.board.is_due() and station.meter:
            board = self.board.observe(station.meter.call(READ_BOARD), oven.temperature_c, stressing)
        second = self.board.mean_c if station.thermometers else scan if stressing and bias.is_steady else None
        frozen = self.thermometer.observe(started_s, oven.temperature_c, second, session.floor_a)
        fault = (
            bench_rules.oven_fault(settings, oven, self.setpoint_c, bias.wanted is not None)
            or frozen
            or fault
        )
        profile = settings.profile
        in_band = self.thermometer.within(profile.temperature_c, profile.temperature_tolerance_c)
        # The nudge's own step, on a display as coarse as the band, is no departure.
        in_band = in_band or self.thermometer.within(
            profile.temperature_c - self.nudged_k, min(self.nudged_k, 0.5)
        )
        if in_band:
            self.in_band_s = started_s
        at_stress = stressing and fault is None and in_band
        status = Reading.SENSOR_BREAK if oven.temperature_c is None else Reading.OK
        seen = Seen(oven.temperature_c, voltage_v, self._current_a, self._peak_current_a, status, scan, board)
        self._peak_current_a = 0.0
        self.recorder.record(seen, at_stress, self.thermometer.is_vouched_for and self.is_proven)
        require(fault)
        if at_stress:
            self._total.at_stress()
        if at_stress and self.leakage and self.proof and scan is not None:
            self.leakage.judge_rise(scan)
            self.proof.notice(scan, bias.is_steady)
            session.require_a_device()
        cooling = session.state.phase == "cooling" and bias.wanted and bias.is_steady
        if cooling and self.proof and self.proof.look_while_cooling():
            self.poll()
        if bias.wanted and started_s >= self._next_audit_s:
            self._audit(bias.wanted)

    def check_bench(self) -> None:
        """Hold unless the bias is on, in tolerance, and reaches every position that is in the test."""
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

    def _read_supply(self) -> SupplyReading:
        station = self._station
        supply: SupplyReading = station.supply.call(_READ)
        current_a = supply.current_a
        if station.ammeter:
            metered_a = station.ammeter.call(lambda ammeter: ammeter.read_current_a())
            current_a = metered_a if math.isfinite(metered_a) else current_a
        self._session.state.current_a = self._current_a = current_a
        self.bias.bus_v = supply.voltage_v
        if current_a > self._peak_current_a:
            self._peak_current_a = current_a
        return supply

    def _read_bus(self, supply: SupplyReading) -> tuple[float, Hold | None]:
        meter, bias = self._station.meter, self.bias
        if meter is None:
            return supply.voltage_v, None
        for _ in range(2):  # One noisy reading stops nothing.
            voltage_v = meter.call(lambda meter: meter.read_bus_v())
            if bias.wanted is None or bias.is_rising:
                return voltage_v, None
            fault = bench_rules.voltage_fault(self._settings, "meter", voltage_v, bias.wanted.voltage_v)
            if not fault:
                return voltage_v, None
            self.poll()  # If the supply is the cause, it gives the better reason.
        return voltage_v, None if bias.is_rising else fault

    def _check_door(self, supply: SupplyReading) -> None:
        switch = self._station.switch
        closed = switch.call(_DOOR_CLOSED) if switch else None
        if self._station.door_was_open() or bench_rules.door_is_open(closed, supply):
            raise Holding(bench_rules.DOOR_OPEN)

    def _audit(self, bias: BiasLimits) -> None:
        """Catch a change at a front panel, or a reset that the link did not show."""
        self._next_audit_s = self._clock.now() + _AUDIT_EVERY_S
        require(bench_rules.limits_changed(self._station.supply.call(lambda supply: supply.limits()), bias))
        if switch := self._station.switch:
            require(bench_rules.relays_changed(switch.call(_READ), self._session.connected()))

    def _rode_out(self, role: str, error: InstrumentError, seconds: float) -> None:
        self._next_audit_s = -math.inf
        message = f"The {role} is back after {seconds:.1f} s, identified and set up again. The fault: {error}"
        self._session.journal.event("link", message, instrument=role, duration_s=seconds)

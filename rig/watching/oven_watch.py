"""Follows the oven and the board's thermometers, and carries out what `rig.safety.oven_rules` decides."""

import math
from collections import deque
from dataclasses import replace
from statistics import fmean

from analysis.sources.run_format import Reading
from analysis.wording import beside
from drivers import OvenReading
from rig.records import Hold
from rig.safety import oven_rules, thresholds
from rig.safety.device_rules import Currents
from rig.store.hours import believable, thermometer_places
from rig.watching.session import Session

_HISTORY_EVERY_S, _HISTORY_POINTS = 30.0, 2880
_BOARD_WARNING_AFTER_S = 50.0


class OvenWatch:
    def __init__(self, session: Session) -> None:
        self._session = session
        # The test of the sensor moves the setpoint.
        self._checks_sensor = session.settings.sets_oven and session.settings.protection.frozen_after_s > 0
        self.temperature_c: float | None = None
        """None while the sensor is broken or known to be frozen."""
        self.board_c: list[float] = []
        """The thermometers that can be believed."""
        self.history: deque[tuple[float, float]] = deque(maxlen=_HISTORY_POINTS)
        self.in_band_s = -math.inf
        """When the oven was last seen at the stress temperature."""
        self.tested_utc = -math.inf
        self._board_then_c: list[float] = []
        self._leakage_then_a: Currents | None = None
        self._second_k: float | None = None
        """How far the board, or the lot's leakage, has moved since the oven's reading did."""
        self._odd_since_s: dict[tuple[int, bool], float] = {}
        self.expect(None)

    def expect(self, setpoint_c: float | None, ramp_c_per_min: float = 0.0) -> None:
        """What the oven has just been told to do. None is off."""
        self.setpoint_c, self.ramp_c_per_min = setpoint_c, ramp_c_per_min
        self._told_utc = self._session.clock.utc()

    @property
    def still_s(self) -> float:
        """For how long the reading has not changed."""
        sensor = self._session.state.sensor
        return sensor.read_utc - sensor.changed_utc if sensor and self._checks_sensor else 0.0

    @property
    def has_moved_since_told(self) -> bool:
        sensor = self._session.state.sensor
        return not self._checks_sensor or (sensor is not None and sensor.changed_utc > self._told_utc)

    @property
    def since_told_s(self) -> float:
        return self._session.clock.utc() - self._told_utc

    @property
    def is_frozen(self) -> bool:
        sensor = self._session.state.sensor
        return self._checks_sensor and sensor is not None and sensor.is_frozen

    @property
    def devices_c(self) -> float | None:
        return fmean(self.board_c) if self.board_c else self.temperature_c

    def is_within(self, wanted_c: float, tolerance_c: float) -> bool:
        return oven_rules.is_within(self.temperature_c, wanted_c, tolerance_c)

    def status(self, oven: OvenReading | None) -> Reading:
        """Why a sample has no temperature."""
        if oven is None:
            return Reading.NO_ANSWER
        if not self._session.station.measures_temperature:
            return Reading.NOT_MEASURED
        if oven.temperature_c is None:
            return Reading.SENSOR_BREAK
        return Reading.SENSOR_FROZEN if self.is_frozen else Reading.OK

    def needs_test(self) -> bool:
        tested_s, test_after_s = (
            self._session.clock.utc() - self.tested_utc,
            self._session.settings.protection.frozen_after_s,
        )
        return self.still_s > 0 and oven_rules.sensor_needs_test(
            self.still_s, tested_s, self._second_k, test_after_s
        )

    def observe(self, oven: OvenReading | None, board_c: list[float | None], biased: bool) -> Hold | None:
        """`oven` is None if it did not answer. `board_c` is empty if the board was not read."""
        session, settings, now_s = self._session, self._session.settings, self._session.clock.now()
        reading_c = oven.temperature_c if oven else None
        sensor_fault = None if reading_c is None else self._follow_sensor(reading_c)
        self.temperature_c = None if self.is_frozen else reading_c
        self._follow_board(board_c)
        if self.temperature_c is not None and (
            not self.history or now_s - self.history[-1][0] >= _HISTORY_EVERY_S
        ):
            self.history.append((now_s, self.temperature_c))
        if self.is_within(settings.profile.temperature_c, settings.profile.temperature_tolerance_c):
            self.in_band_s = now_s
        session.state.temperature_c = self.temperature_c if session.station.measures_temperature else None
        oven_fault = oven_rules.oven_fault(settings, oven, self.setpoint_c, biased) if oven else None
        # Every reading counts here, since a faulty oven sensor makes a true one look unbelievable.
        too_hot = oven_rules.board_too_hot(settings, [each for each in board_c if each is not None])
        return too_hot or oven_fault or sensor_fault

    def compare(self, leakage_a: Currents | None) -> None:
        """After `observe`: the second opinion on a still reading. `leakage_a` is that of a steady stress."""
        has_changed = self.still_s == 0
        if has_changed or len(self._board_then_c) != len(self.board_c):
            self._board_then_c = self.board_c
        if has_changed or self._leakage_then_a is None or leakage_a is None:
            self._leakage_then_a = leakage_a
        self._second_k = None
        if has_changed:
            return
        if self.board_c:
            self._second_k = fmean(self.board_c) - fmean(self._board_then_c)
        elif leakage_a is not None and self._leakage_then_a is not None:
            self._second_k = oven_rules.leakage_change_k(leakage_a, self._leakage_then_a)

    def found_frozen(self, when: str) -> Hold:
        """A hot oven must then be seen to cool before the run goes on. A cold one has no way to show that."""
        state = self._session.state
        assert state.sensor
        self._session.withdraw(
            "temperature", state.sensor.changed_utc, "the oven's reading had stopped moving"
        )
        state.sensor = replace(state.sensor, is_frozen=state.sensor.reading_c > thresholds.HOT_C)
        return oven_rules.sensor_frozen(state.sensor.reading_c, when)

    def _follow_sensor(self, reading_c: float) -> Hold | None:
        state, now_utc = self._session.state, self._session.clock.utc()
        fault, before = None, state.sensor
        # The length of an outage is not always known, so the reading before a restart shows no jump.
        is_trusted = self._checks_sensor and not self.is_frozen and bool(self.history)
        if is_trusted and before and oven_rules.has_jumped(before, now_utc, reading_c):
            fault = self.found_frozen(f"for {self.still_s:.0f} s, and then jumped to {reading_c:g} °C")
        state.sensor = oven_rules.sensor_after(before, now_utc, reading_c)
        if self.is_frozen:
            return oven_rules.sensor_frozen(reading_c, "in its test, and has not moved since")
        if not self.has_moved_since_told and oven_rules.fails_to_cool(
            reading_c, self.setpoint_c, self.since_told_s
        ):
            return self.found_frozen(f"for {self.since_told_s:.0f} s with its heater off")
        return fault

    def _follow_board(self, readings_c: list[float | None]) -> None:
        self.board_c = []
        if not readings_c:
            return
        self._session.state.board_c = readings_c
        known_c = [math.nan if reading_c is None else reading_c for reading_c in readings_c]
        is_good = believable(known_c, self.temperature_c)
        self.board_c = [reading_c for reading_c, good in zip(known_c, is_good, strict=True) if good]
        if self._session.state.phase == "stress":
            for index, reading_c in enumerate(known_c):
                self._warn_of_thermometer(index, reading_c, is_good[index])

    def _warn_of_thermometer(self, index: int, reading_c: float, is_good: bool) -> None:
        """Once for each thermometer that is broken, and once for each that stays outside the band."""
        session, profile, now_s = self._session, self._session.settings.profile, self._session.clock.now()
        key = index, is_good
        since_s = self._odd_since_s.setdefault(key, now_s)
        if since_s == math.inf:
            return
        if is_good and oven_rules.is_within(
            reading_c, profile.temperature_c, profile.temperature_tolerance_c
        ):
            del self._odd_since_s[key]
        elif now_s - since_s >= _BOARD_WARNING_AFTER_S:
            self._odd_since_s[key] = math.inf
            place = thermometer_places(session.settings, len(session.state.board_c))[index]
            edges_c = [profile.temperature_c + side * profile.temperature_tolerance_c for side in (-1, 1)]
            finding = (
                f"reads {beside(reading_c, *edges_c)} °C, outside {profile.temperature_c:g} ± "
                f"{profile.temperature_tolerance_c:g} °C. Each device's equivalent hours allow for that"
                if is_good
                else "gives no plausible reading, and is left out"
            )
            message = f"The board's thermometer at position {place:.0f} {finding}."
            session.journal.event("warning", message, about="board", thermometer=index + 1)

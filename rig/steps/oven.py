"""Brings the oven to a temperature, tests its sensor, and says why it does not get there."""

import math
from collections.abc import Callable

from rig.recipe.values import COLD_C
from rig.records import Phase
from rig.safety import approach_rules, oven_rules, thresholds
from rig.safety.approach_rules import Approach, Progress, Stall
from rig.safety.interruptions import Holding, require
from rig.steps.humidity import set_humidity
from rig.watching.session import Session
from rig.watching.watch import Watch

_QUICK_SAMPLE_S = 5.0
_DWELL_SAMPLE_S = 30.0
"""So that a slow watch does not fall in step with an oven that swings."""
_STRESS_BAND, _REFERENCE_BAND = "profile.temperature_tolerance_c", "protection.reference_tolerance_c"


class OvenTrouble(Holding):
    """The oven misses its band, which the config's `key` sets."""

    def __init__(self, session: Session, stall: Stall, key: str) -> None:
        self.finding, self.setting, change = stall.finding, "", ""
        if stall.could_meet is not None:
            self.setting = f"{key} = {stall.could_meet:g}"
            change = f"abort the run and start one with {self.setting}"
            if key == _REFERENCE_BAND:  # Only this one may be changed during a run.
                change = session.how_to_set(key, f"{stall.could_meet:g}")
                change += f". {_STRESS_BAND} may need as much" if stall.swings else ""
        super().__init__(stall.hold(change))


def set_oven(session: Session, watch: Watch, setpoint_c: float, ramp_c_per_min: float) -> None:
    if watch.oven.is_frozen:  # The heater stays off unless the reading has moved since.
        watch.sample()
    if watch.oven.setpoint_c != setpoint_c:
        session.state.verified_safe = False
        session.station.oven.call(lambda oven: oven.heat_to(setpoint_c, ramp_c_per_min))
        watch.oven.expect(setpoint_c, ramp_c_per_min)
    if watch.humidity and watch.humidity.setpoint_pct is None:
        set_humidity(session, watch, thresholds.DRY_PCT)
    watch.sample()


def check_sensor(session: Session, watch: Watch) -> None:
    """Return once the oven's reading has moved, if need be after its setpoint was moved. Otherwise hold."""
    oven, state, clock = watch.oven, session.state, session.clock
    setpoint_c, reading_c, started_utc = oven.setpoint_c, oven.temperature_c, clock.utc()
    if setpoint_c is None or reading_c is None:
        return

    def has_moved() -> bool:
        return state.sensor is not None and state.sensor.changed_utc > started_utc

    for step_k, patience_s in thresholds.SENSOR_TEST_STEPS:
        if step_k:
            highest_c = session.settings.devices.rated_c
            set_oven(
                session, watch, oven_rules.setpoint_for_test_c(setpoint_c, reading_c, step_k, highest_c), 0
            )
        _wait_for(session, watch, has_moved, patience_s)
        if has_moved():
            if step_k:
                oven.tested_utc = clock.utc()
                set_oven(session, watch, setpoint_c, 0)
            return
    raise Holding(
        oven.found_frozen(f"though its setpoint was moved by {thresholds.SENSOR_TEST_STEPS[-1][0]:g} K")
    )


def _wait_for(session: Session, watch: Watch, condition: Callable[[], bool], at_most_s: float) -> None:
    until_s = session.clock.now() + at_most_s
    while not condition() and session.clock.now() < until_s:
        watch.until_next_sample(_QUICK_SAMPLE_S)


def await_band(session: Session, watch: Watch, wanted_c: float, tolerance_c: float) -> None:
    """A brief excursion is waited out. After a longer one the devices have to settle anew."""
    oven, allowed_s = watch.oven, thresholds.BACK_IN_BAND_S
    _wait_for(session, watch, lambda: oven.is_within(wanted_c, tolerance_c), allowed_s)
    require(oven_rules.out_of_band(oven.temperature_c, wanted_c, tolerance_c, allowed_s, allowed_s))


def see_it_cool(session: Session, watch: Watch) -> None:
    """For a hot oven that has been turned down: no bias goes on before its sensor has shown that."""
    _wait_for(session, watch, lambda: watch.oven.has_moved_since_told, thresholds.COOLING_SHOWS_S)
    watch.sample()


def cool_below(session: Session, watch: Watch, limit_c: float) -> None:
    arrival = _Arrival(session, watch, -math.inf, limit_c, "readouts.remove_bias_below_c")
    while not arrival.has_arrived():
        watch.until_next_sample()


def settle(
    session: Session,
    watch: Watch,
    target_c: float,
    tolerance_c: float,
    dwell_s: float,
    phases: tuple[Phase, Phase],
) -> None:
    """Bring the oven and the board into the band, and keep them there for `dwell_s`."""
    oven, clock, profile = watch.oven, session.clock, session.settings.profile
    key = _STRESS_BAND if phases[0] == "ramp" else _REFERENCE_BAND
    doing = "Bringing the oven to" if session.settings.instruments.oven else "The room should be at"
    session.enter(phases[0], f"{doing} {target_c:g} °C.")
    # An oven that only loses heat to the room cannot follow a ramp downwards.
    can_ramp = (oven.temperature_c or 0.0) < target_c or target_c < COLD_C
    set_oven(session, watch, target_c, profile.ramp_c_per_min if can_ramp else 0)
    arrival = _Arrival(session, watch, target_c - tolerance_c, target_c + tolerance_c, key)
    until_s, strayed = math.inf, False
    while True:
        if not arrival.has_arrived():
            if strayed and not arrival.approach.is_steady:  # One reading alone does not start the wait anew.
                until_s = math.inf
            strayed = True
        else:
            strayed = False
            if until_s == math.inf:
                until_s = clock.now() + dwell_s
                if dwell_s:
                    session.enter(
                        phases[1], f"Holding {target_c:g} °C for {dwell_s:g} s, so that the devices reach it."
                    )
            if clock.now() >= until_s:
                break
        left_s = min(until_s - clock.now(), _DWELL_SAMPLE_S) if until_s < math.inf else math.inf
        watch.until_next_sample(_QUICK_SAMPLE_S if strayed and until_s < math.inf else left_s)
    can_cool = session.settings.is_cold or session.station.has_climate_chamber
    is_coasting = not can_cool and approach_rules.is_coasting(oven.temperature_c or 0.0, target_c)
    if oven.still_s >= thresholds.STILL_S and not (is_coasting or arrival.board_is_in_band):
        check_sensor(session, watch)
        _wait_for(
            session,
            watch,
            lambda: oven.is_within(target_c, thresholds.OVEN_PROGRESS_K),
            thresholds.BACK_IN_BAND_S,
        )


class _Arrival:
    """Follows the oven and the board on their way into a band, and holds if the oven stops getting nearer."""

    def __init__(self, session: Session, watch: Watch, low_c: float, high_c: float, key: str) -> None:
        self._session, self._watch, self._oven = session, watch, watch.oven
        self._low_c, self._high_c, self._key = low_c, high_c, key
        self.approach = Approach(session.settings.protection, low_c, high_c, session.clock.now())
        self._board_progress: dict[int, Progress] = {}
        self._ask_at_s = -math.inf
        """An oven that is set by hand may pass through the band, so the operator is then asked again."""

    @property
    def board_is_in_band(self) -> bool:
        board_c = self._oven.board_c
        return bool(board_c) and not approach_rules.distance_k(board_c, self._low_c, self._high_c)

    def has_arrived(self) -> bool:
        oven_is_in_band = self._oven_is_in_band()
        # Until the oven has first arrived, the board may still be moving away from the band.
        return self.approach.has_been_in_band and self._board_has_settled() and oven_is_in_band

    def _board_has_settled(self) -> bool:
        readings_c, now_s = self._session.state.board_c, self._session.clock.now()
        self._board_progress, has_settled = approach_rules.board_after(
            self._board_progress, now_s, readings_c, self._low_c, self._high_c
        )
        return has_settled

    def _oven_is_in_band(self) -> bool:
        session, oven = self._session, self._oven
        if (reading_c := oven.temperature_c) is None:
            return False
        stall = self.approach.follow(session.clock.now(), reading_c, oven.history)
        if not approach_rules.distance_k([reading_c], self._low_c, self._high_c):
            self._ask_at_s = session.clock.now() + session.settings.protection.out_of_tolerance_s
            return True
        must_ask = session.settings.operator_sets_oven and session.clock.now() >= self._ask_at_s
        if must_ask and oven.setpoint_c is not None:
            self._ask_at_s = math.inf
            humidity = self._watch.humidity
            session.ask_for_oven(oven.setpoint_c, humidity.setpoint_pct if humidity else None)
        unchanged_s = min(oven.still_s, oven.since_told_s)
        if oven_rules.fails_to_heat(reading_c, self._low_c, oven.ramp_c_per_min, unchanged_s):
            raise Holding(oven.found_frozen(f"for {unchanged_s:.0f} s of heating"))
        if oven_rules.fails_to_cool(reading_c, oven.setpoint_c, unchanged_s):
            raise Holding(oven.found_frozen(f"for {unchanged_s:.0f} s of cooling"))
        if stall:
            # With a sensor that froze just below the band, the heater must not come on again after the hold.
            if reading_c < self._low_c and oven.still_s >= thresholds.STILL_S:
                check_sensor(session, self._watch)
            raise OvenTrouble(session, stall, self._key)
        return False

"""The run from its first step to its last. Which step comes next follows from the stored state alone."""

from contextlib import suppress

from drivers import InstrumentError
from rig.errors import RunError, StorageError, UsageError
from rig.recipe import planning, schedule
from rig.records import Hold, Outcome, Series
from rig.safety.interruptions import Finishing, Holding, Stopping
from rig.safety.safe_state import Verdict
from rig.safety.stop_record import record_stop
from rig.steps.bias import apply_bias, secure
from rig.steps.holding import hold_until_released
from rig.steps.manual_readout import manual_readout
from rig.steps.oven import prove_sensor, settle
from rig.steps.readout import cooled_readout, hot_readout
from rig.store.publisher import Publisher
from rig.watching.command_desk import CommandDesk
from rig.watching.session import Session
from rig.watching.survey import survey_zeros
from rig.watching.watch import Watch


class Sequence:
    def __init__(self, session: Session, desk: CommandDesk, publisher: Publisher) -> None:
        self._session, self._desk, self._publisher = session, desk, publisher
        self._settings, self._state = session.settings, session.state
        self._watch = Watch(session, desk.attend)
        self._surveyed = False
        self.verdict: Verdict | None = None
        """How the bench was left."""

    def run(self) -> None:
        """However this ends, it ends with the bench made safe and measured."""
        outcome: Outcome | None = None
        try:
            self._until_complete()
            outcome, reason = "complete", "The run is complete."
        except Finishing as finishing:
            outcome, reason = finishing.outcome, str(finishing)
        except Stopping as stopping:
            reason, self._state.told_to_stop = str(stopping), True
            with suppress(StorageError):  # So that a kill from here on does not lead to a restart.
                self._session.journal.commit()
        except BaseException as error:
            session = self._session
            session.journal.close()
            self.verdict = secure(session, self._watch)
            with suppress(RunError, UsageError):
                message = f"Stopped by an error: {error} {self.verdict}"
                record_stop(session.folder, session.clock.utc, "stopped", message, self.verdict, outcome=None)
            raise
        self.verdict = secure(self._session, self._watch)
        if outcome == "complete" and (unsafe := self.verdict.hold):
            # The data are whole, but the end is not verified: keep trying for as long as it takes.
            with suppress(Finishing, Stopping):
                hold_until_released(self._session, self._watch, self._desk, unsafe)
            self.verdict = secure(self._session, self._watch)
        if outcome and self.verdict.bus_is_safe and (switch := self._session.station.switch):
            with suppress(InstrumentError):  # Ready for the next lot; the bench is safe without this.
                switch.once(lambda switch: switch.join(frozenset()))
        self._end(outcome, reason)

    def _until_complete(self) -> None:
        hold = self._state.hold
        while True:
            if hold:
                hold_until_released(self._session, self._watch, self._desk, hold)
            try:
                while not self._is_complete():
                    self._step()
                return
            except Holding as holding:
                hold = holding.hold

    def _is_complete(self) -> bool:
        if self._session.header.baseline_only:
            return self._state.readouts > 0
        return schedule.is_complete(self._settings, self._state)

    def _step(self) -> None:
        session, watch = self._session, self._watch
        session.require_a_device()
        due = self._due(schedule.upcoming(self._settings, self._state)) if self._state.readouts else "cooled"
        self._estimate(due)
        if due is None:
            self._reach_stress_temperature()
            self._stress()
            return
        if due == "hot":
            self._reach_stress_temperature()
            hot_readout(session, watch)
        elif session.station.pulser:
            cooled_readout(session, watch)
        else:
            manual_readout(session, watch, self._desk)
        session.journal.commit()
        self._publisher.publish()

    def _due(self, upcoming: dict[Series, schedule.Next]) -> Series | None:
        for series, when in upcoming.items():
            if self._state.requested == series or when.is_due(
                self._state.stress_hours, self._session.clock.utc()
            ):
                return series
        return None

    def _reach_stress_temperature(self) -> None:
        profile, watch = self._settings.profile, self._watch
        if watch.setpoint_c != profile.temperature_c:
            tolerance_c = profile.temperature_tolerance_c
            settle(self._session, watch, profile.temperature_c, tolerance_c, profile.soak_s, ("ramp", "soak"))

    def _stress(self) -> None:
        """Until a read-out is due; the last one marks the end."""
        session, watch, state, profile = self._session, self._watch, self._state, self._settings.profile
        upcoming = schedule.upcoming(self._settings, state)
        due_hours = min(when.stress_hours for when in upcoming.values())
        due_utc = min(when.time_utc for when in upcoming.values())
        self._estimate(None)
        if not self._surveyed:
            survey_zeros(session, watch.tick)
            self._surveyed = True
        apply_bias(session, watch, profile.voltage_v)
        session.enter("stress", f"Stress at {profile.temperature_c:g} °C and {profile.voltage_v:g} V.")
        watch.sample()
        began_s, thermometer = session.clock.now(), watch.thermometer
        while not self._due(upcoming):
            left_s = 3600 * (due_hours - state.stress_hours - watch.recorder.stress_clock.unbanked_hours)
            # Hours that a still reading has left unbanked are not to keep the read-out waiting.
            if thermometer.needs_test(session.clock.now()) or (
                left_s <= 0 and watch.is_proven and not thermometer.is_vouched_for
            ):
                prove_sensor(session, watch, lambda: self._due(upcoming) is not None)
                continue
            wait_s = min(left_s, due_utc - session.clock.utc())
            watch.until_next_sample(wait_s if wait_s > 0 else self._settings.watch.poll_s, self._is_requested)
            outside_s = session.clock.now() - max(began_s, watch.in_band_s)
            if outside_s >= self._settings.protection.out_of_tolerance_s and not thermometer.within(
                profile.temperature_c, profile.temperature_tolerance_c
            ):
                band = f"{profile.temperature_c:g} ± {profile.temperature_tolerance_c:g} °C"
                raise Holding(
                    Hold("temperature", f"The oven is at {state.temperature_c:.1f} °C, outside {band}.")
                )
        if watch.proof:  # The hours since the faint positions were last read still need their proof.
            watch.proof.look_at_faint()
            while watch.proof.looks:
                watch.wait()

    def _is_requested(self) -> bool:
        return self._state.requested is not None

    def _estimate(self, due: Series | None) -> None:
        """The next read-out and the finish, for those who watch."""
        settings, state = self._settings, self._state
        warm = self._watch.setpoint_c == settings.profile.temperature_c
        state.next_readout, finish_utc = planning.outlook(
            settings, state, self._session.clock.utc(), due, warm
        )
        if not self._session.header.baseline_only:
            state.finish_utc = finish_utc

    def _end(self, outcome: Outcome | None, reason: str) -> None:
        state, journal = self._state, self._session.journal
        state.phase, state.outcome = "finished" if outcome else "stopped", outcome
        state.reason = f"{reason} {self.verdict}"
        if outcome:
            state.hold = None
        journal.event(state.phase, state.reason, outcome=outcome, safe=state.verified_safe)
        journal.commit()

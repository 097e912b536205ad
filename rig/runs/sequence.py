"""The run from its start to its end. What comes next follows from the stored state alone."""

from contextlib import suppress

from drivers import InstrumentError
from rig.errors import RunError, StorageError, UsageError
from rig.recipe import planning, schedule
from rig.records import Outcome, Series
from rig.safety import humidity_rules, oven_rules, thresholds
from rig.safety.interruptions import Finishing, Holding, Stopping, require
from rig.safety.safe_state import Verdict
from rig.safety.stop_record import record_stop
from rig.steps.bias import apply_bias, secure
from rig.steps.holding import hold_until_released
from rig.steps.humidity import humidify
from rig.steps.manual_readout import manual_readout
from rig.steps.oven import check_sensor, settle
from rig.steps.readout import cooled_readout, hot_readout
from rig.store.publisher import Publisher
from rig.watching.command_desk import CommandDesk
from rig.watching.session import Session
from rig.watching.watch import Watch

_BETWEEN_TRIES_S = 0.5


class Sequence:
    def __init__(self, session: Session, desk: CommandDesk, publisher: Publisher) -> None:
        self._session, self._desk, self._publisher = session, desk, publisher
        self._state, self._watch = session.state, Watch(session, desk.attend)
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
            self.verdict = self._secure()
            with suppress(RunError, UsageError):
                message = f"Stopped by an error: {error} {self.verdict}"
                detail = {"outcome": None, "by_error": True}
                record_stop(session.folder, session.clock.utc, "stopped", message, self.verdict, **detail)
            raise
        self.verdict = self._secure()
        if outcome in ("complete", "failed") and (unsafe := self.verdict.hold):
            # Nobody may be there to see that the end is not verified, so keep trying for as long as it takes.
            with suppress(Finishing, Stopping):
                hold = self._session.station.swapped() or unsafe
                hold_until_released(self._session, self._watch, self._desk, hold)
            self.verdict = secure(self._session, self._watch)
        if outcome and self.verdict.bus_is_safe and (switch := self._session.station.switch):
            with suppress(InstrumentError):  # Ready for the next lot; the bench is safe without this.
                switch.once(lambda switch: switch.join(frozenset()))
        self._end(outcome, reason)

    def _secure(self) -> Verdict:
        """At the end. A link that is briefly down is given the same time as during the run."""
        clock = self._session.clock
        until_s = clock.now() + self._session.settings.watch.ride_out_s
        while (verdict := secure(self._session, self._watch)).problems and clock.now() < until_s:
            clock.sleep(_BETWEEN_TRIES_S)
        return verdict

    def _until_complete(self) -> None:
        # Until this start is stored, viewers show the last state, which may say that the bench is safe.
        hold = self._state.hold or self._session.journal_fault()
        while True:
            if hold:
                hold_until_released(self._session, self._watch, self._desk, hold)
            try:
                while not self._is_complete():
                    self._do_next()
                return
            except Holding as holding:
                hold = holding.hold

    def _is_complete(self) -> bool:
        if self._session.header.baseline_only:
            return self._state.readouts > 0
        return schedule.is_complete(self._session.settings, self._state)

    def _do_next(self) -> None:
        session, watch, step = self._session, self._watch, self._state.step
        session.require_a_device()
        require(session.station.swapped())  # The idle watch reconnects to whatever answers.
        due = schedule.next_action(session.settings, self._state, session.clock.utc())
        self._estimate(due)
        if due is None:
            self._reach_stress_temperature()
            self._stress()
            return
        has_pulser = session.station.pulser is not None  # It may have been removed at a resume.
        if due == "hot" and has_pulser:
            self._reach_stress_temperature()
            hot_readout(session, watch)
        elif has_pulser and not self._state.awaiting_table:
            cooled_readout(session, watch)
        else:
            manual_readout(session, watch, self._desk)
        session.journal.commit()
        self._publisher.publish()
        if self._state.step != step:  # A cooled read-out has ended the step, so the bias is off.
            session.settings = session.station.settings.at_step(self._state.step)
            self._watch = Watch(session, self._desk.attend)

    def _reach_stress_temperature(self) -> None:
        profile, watch = self._session.settings.profile, self._watch
        if watch.oven.setpoint_c != profile.temperature_c:
            tolerance_c, soak_s = profile.temperature_tolerance_c, profile.soak_s
            if watch.humidity and not self._session.station.thermometers:
                soak_s = max(soak_s, thresholds.DRY_SOAK_S)
            settle(self._session, watch, profile.temperature_c, tolerance_c, soak_s, ("ramp", "soak"))
        humidify(self._session, watch)

    def _stress(self) -> None:
        """Until a read-out is due; the last one marks the end."""
        session, watch, state = self._session, self._watch, self._state
        profile = session.settings.profile
        upcoming = schedule.upcoming(session.settings, state)
        due_hours = min(when.stress_hours for when in upcoming.values())
        due_utc = min(when.time_utc for when in upcoming.values())
        self._estimate(None)
        apply_bias(session, watch, profile.bias_v)
        step = f" (step {state.step + 1} of {len(profile.step)})" if profile.step else ""
        session.enter("stress", f"Stress at {profile.in_words}{step}.")
        watch.sample()
        began_s, oven = session.clock.now(), watch.oven
        while not schedule.due(state, upcoming, session.clock.utc()):
            if oven.needs_test():
                check_sensor(session, watch)
                began_s = session.clock.now()  # The test may have taken the oven out of a narrow band.
                continue
            wait_s = min(3600 * (due_hours - state.stress_hours), due_utc - session.clock.utc())
            watch.until_next_sample(wait_s, self._is_requested)
            self._require_in_band(began_s)
        self._verify_hours()

    def _require_in_band(self, since_s: float) -> None:
        profile, oven, now_s = self._session.settings.profile, self._watch.oven, self._session.clock.now()
        allowed_s = self._session.settings.protection.out_of_tolerance_s
        band = profile.temperature_c, profile.temperature_tolerance_c
        require(
            oven_rules.out_of_band(oven.temperature_c, *band, now_s - max(since_s, oven.in_band_s), allowed_s)
        )
        if (humidity := self._watch.humidity) and not humidity.is_in_band:
            outside_s = now_s - max(since_s, humidity.in_band_s)
            require(humidity_rules.out_of_band(humidity.reading_pct, humidity.band, outside_s, allowed_s))

    def _verify_hours(self) -> None:
        """Before a read-out, check the evidence for the hours since the last checks."""
        settings, watch = self._session.settings, self._watch
        # A hot oven shows that its sensor works when it cools for the read-out that ends the step.
        will_cool = settings.profile.temperature_c > max(
            thresholds.HOT_C, settings.readouts.remove_bias_below_c
        )
        is_last = self._state.stress_hours >= settings.profile.step_ends_hours[self._state.step] - 1e-6
        if is_last and not will_cool and watch.oven.still_s >= thresholds.STILL_S:
            check_sensor(self._session, watch)
        while watch.bias.wanted and not watch.bias.is_steady:
            watch.wait()
        watch.sample(check_every_device=True)

    def _is_requested(self) -> bool:
        return self._state.requested is not None

    def _estimate(self, due: Series | None) -> None:
        """The next read-out and the finish, for those who watch."""
        settings, state = self._session.settings, self._state
        warm = self._watch.oven.setpoint_c == settings.profile.temperature_c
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
            state.clear_hold()
        journal.event(state.phase, state.reason, outcome=outcome, safe=state.verified_safe)
        journal.commit()

"""Takes over a run whose controller is gone: to go on with it, to extend it, or to end it."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from rig import alerts
from rig.errors import RunError, UsageError, hint
from rig.host.atomic import write_text
from rig.host.clock import RealClock
from rig.host.locks import controller_is_alive, owning_folder, owning_instruments
from rig.host.signals import stop_requests
from rig.recipe.config_file import CONFIG_COPY, Config, load_config, parse_config
from rig.recipe.consistency import first_problem
from rig.recipe.settings import Settings
from rig.recipe.values import LONGEST_TEST_HOURS
from rig.records import Header, RunState
from rig.runs import preflight
from rig.runs.briefing import brief
from rig.runs.controller import Front, RunContext, control, leave_files
from rig.runs.rehearsal import TRUTH_NAME, Rehearsal, Script
from rig.runs.stand_ins import with_stand_ins
from rig.runs.wiring_record import LastCheck
from rig.safety import release_rules
from rig.safety.guardian_link import announce_takeover
from rig.safety.safe_state import Verdict, make_safe
from rig.safety.station import Station, check_drivers, endpoints
from rig.safety.thresholds import meaningless_thresholds
from rig.store.commands import halt_reason, signed
from rig.store.journal import JOURNAL_NAME, Journal
from rig.store.journal_reader import read_journal
from rig.store.run_file_builder import REPORT_NAME

_FIXED_SECTIONS = ("profile", "devices", "use", "readouts", "wiring")
"""What the results mean depends on these, so they cannot change within a run."""
_GUARDIAN_DONE_WITHIN_S = 90.0
_REHEARSED_OUTAGE_S = 60.0


@dataclass
class _Found:
    header: Header
    state: RunState
    station: Station
    rehearsal: Rehearsal | None
    verdict: Verdict | None
    unobserved_since_utc: float
    config: Config | UsageError


def resume_run(
    folder: Path,
    front: Front,
    config_path: Path | None = None,
    accept_instruments: bool = False,
    unattended: bool = False,
) -> RunState:
    """`unattended` is for a restart that no person asked for: it lifts no hold."""
    with read_journal(folder) as journal:
        state = journal.state()
    if state.outcome:
        with owning_folder(folder):  # The last controller may have died before its files were written.
            leave_files(folder, front.wants_report)
        return state
    with _taking_over(folder, front, config_path) as found:
        state, station = found.state, found.station
        if state.outcome:
            return state
        context = _prepare(folder, found, front, accept_instruments, asks_first=not unattended)
        events = context.first_events
        gap_s = station.clock.utc() - found.unobserved_since_utc
        events.append(
            ("gap", f"No controller ran for {gap_s:.0f} s; that time is not counted.", {"duration_s": gap_s})
        )
        if state.hold and not unattended:
            state.acknowledge_hold()
            by = f"{front.operator or 'The operator'} resumed"
            events.append(("released", *state.release_hold(by, station.clock.utc())))
        state.phase, state.reason, state.told_to_stop = (
            "starting",
            "Continuing from the last record in the journal.",
            False,
        )
        who = "unattended" if unattended else f"by {front.operator or 'the operator'}"
        events.append(
            ("resumed", f"Resumed {who} at {state.stress_hours:.2f} stress hours. {found.verdict}", {})
        )
        control(context, front)
    return state


def extend_run(
    folder: Path,
    to_hours: float,
    front: Front,
    config_path: Path | None = None,
    accept_instruments: bool = False,
) -> RunState:
    """Go on with a complete run. Nothing is written or armed until the front approves."""
    with _taking_over(folder, front, config_path, extend_to_hours=to_hours) as found:
        state, now_utc = found.state, found.station.clock.utc()
        context = _prepare(folder, found, front, accept_instruments, asks_first=True)
        kept = _keep_report(folder, state.stress_hours)
        off_bias_s = now_utc - (state.bias_removed_utc or state.time_utc)
        end_hours = to_hours + state.extra_stress_hours  # What late read-outs added comes on top.
        message = (
            f"The run is extended from {round(state.stress_hours, 2):g} to {end_hours:g} stress hours, after "
            f"{off_bias_s / 3600:.1f} h without stress. The earlier report is {kept.name}."
        )
        context.first_events.insert(
            0,
            ("extended", signed(message, front.operator), {"to_hours": end_hours, "off_bias_s": off_bias_s}),
        )
        state.outcome, state.extended_to_hours = None, to_hours
        state.phase, state.reason, state.told_to_stop = "starting", "Starting the extension.", False
        # As in a new run: the bench may have been used for other work since.
        state.acknowledged, state.pulsing, state.sensor = ["supply_trip"], True, None
        state.automatic_holds.clear()
        state.served_utc = dict.fromkeys(state.served_utc, now_utc)  # No cron line was missed meanwhile.
        control(context, front)
    return state


def _require_extendable(folder: Path, header: Header, state: RunState, to_hours: float) -> None:
    if state.outcome is None:
        raise UsageError(f"The run in {folder} has not ended. Go on with {hint('resume', folder)}.")
    if state.outcome != "complete" or header.baseline_only:
        what = "only a baseline" if header.baseline_only else state.outcome
        raise UsageError(f"Only a complete life test can be extended, and the run in {folder} is {what}.")
    planned_hours = state.extended_to_hours or header.settings["profile"]["stress_hours"]
    if not max(planned_hours, state.stress_hours - state.extra_stress_hours) < to_hours <= LONGEST_TEST_HOURS:
        raise UsageError(
            f"--to {to_hours:g} is the new total of stress hours. It must be above the "
            f"{state.stress_hours - state.extra_stress_hours:.2f} h that the run has, and at most "
            f"{LONGEST_TEST_HOURS:g}."
        )


def _keep_report(folder: Path, stress_hours: float) -> Path:
    kept = folder / f"report-{round(stress_hours, 2):g}h.html"
    if not (folder / REPORT_NAME).exists():
        leave_files(folder, with_report=True)
    write_text(kept, (folder / REPORT_NAME).read_text("utf-8"))
    return kept


def _prepare(
    folder: Path, found: _Found, front: Front, accept_instruments: bool, asks_first: bool
) -> RunContext:
    """Check the bench and the config. If a person is there, show them the plan and ask."""
    header, state, station = found.header, found.state, found.station
    if isinstance(found.config, UsageError):
        raise found.config
    _refuse_a_copy(folder, header)
    if state.board_c and station.thermometers not in (0, len(state.board_c)):
        raise UsageError(
            f"The run has recorded {len(state.board_c)} thermometers, and thermometer_channels now has "
            f"{station.thermometers}. Keep their number and order, or remove all. Unplug one that is faulty."
        )
    state.board_c = [None] * len(state.board_c)  # They may not be read again.
    preflight.require_room(
        station.settings, folder, state.stress_hours / station.settings.profile.stress_hours
    )
    alert_targets = alerts.check_urls(station.settings, Path(header.config_path).parent)
    context = RunContext(folder, header, state, station, found.rehearsal, alert_targets)
    events = context.first_events
    if station.ammeter is None and "ammeter" in state.instruments:
        _go_on_without_the_ammeter(state, station.settings.at_step(state.step))
    elif station.ammeter and "ammeter" not in state.instruments:
        _go_on_with_an_ammeter(state, station)
    # Unattended, an instrument that is still starting up must lead to a hold, not to an exit.
    shows_plan = asks_first and (front.asks_if_simulated or not found.rehearsal)
    if shows_plan:
        preflight.identify(station)
    if accept_instruments and (accepted := station.accept_swapped()):
        events.append(("warning", *accepted))
        if found.verdict:  # It was given before these instruments were trusted.
            found.verdict = _secure(station, state, front)
        state.balance = None
    if asks_first and (swap := station.swapped()):
        raise UsageError(swap.reason)
    if shows_plan:
        briefing = brief(
            station, folder, alert_targets, header.simulated, header.baseline_only, state.stress_hours
        )
        if state.extra_stress_hours:  # Late read-outs have made the test longer than its profile.
            end_hours = station.settings.profile.stress_hours + state.extra_stress_hours
            briefing = replace(briefing, settings=station.settings.extended_to(end_hours))
        if header.wiring_check:
            briefing = LastCheck(**header.wiring_check).added_to(briefing)
        if not front.approves(briefing):
            raise RunError("Nothing was armed.")

    if station.scanner:
        problems = meaningless_thresholds(found.config.settings, state.scan_noise_a or 0.0)
        events += [("warning", problem, {"about": "threshold"}) for problem in problems]
    if changed := _differences(header, station.settings):
        events.append(
            ("warning", f"Changed since the start: {', '.join(changed)}.", {"config": found.config.text})
        )
    write_text(folder / CONFIG_COPY, found.config.text)
    return context


def _go_on_without_the_ammeter(state: RunState, settings: Settings) -> None:
    """The supply reads the total from now on, and that includes the bleeder's current."""
    del state.instruments["ammeter"]
    state.balance = None
    if state.normal_total_a is not None and settings.wiring.bleeder_ohm:
        state.normal_total_a += settings.profile.bias_v / settings.wiring.bleeder_ohm


def _go_on_with_an_ammeter(state: RunState, station: Station) -> None:
    if state.normal_total_a is not None and not station.scanner:
        raise UsageError(
            "This run has learnt its normal total current from the supply, and an ammeter reads a different "
            "total. A failed device could then be missed. Remove instruments.ammeter from the config."
        )
    state.balance = None


def halt_orphan(folder: Path, text: str, abort: bool, front: Front) -> RunState:
    """Abort the run, or pause it so that no unattended restart arms the bench.

    For a run that ended with its bench not verified safe, either only tries that again.
    """
    pause = release_rules.pause(halt_reason(abort, text, front.operator))
    with _taking_over(folder, front, None) as found:
        state, clock = found.state, found.station.clock
        if state.outcome:
            state.reason = f"{state.reason} Tried again later: {found.verdict}"
        elif abort:
            state.phase, state.outcome = "finished", "aborted"
            state.clear_hold()
            state.reason = f"{pause.reason} {found.verdict}"
        else:
            state.phase, state.hold = "stopped", state.hold.joined(pause) if state.hold else pause
            state.reason = f"{state.hold.reason} {found.verdict}"
            state.hold_since_utc, state.hold_is_logged = state.hold_since_utc or clock.utc(), False
            state.told_to_stop = True
        with closing(Journal(folder, state, clock.utc)) as journal:
            journal.event(state.phase, state.reason, outcome=state.outcome, safe=state.verified_safe)
        if found.rehearsal:
            found.rehearsal.write_truth(folder)
        leave_files(folder, with_report=front.wants_report and state.outcome is not None)
    return state


def note_on_orphan(folder: Path, text: str) -> None:
    with owning_folder(folder):
        with read_journal(folder) as reader:
            state = reader.state()
        # Dated at the run's last known moment: a later one would hide part of a gap.
        with closing(Journal(folder, state, lambda: state.time_utc)) as journal:
            journal.event("note", text)
        leave_files(folder, with_report=state.outcome is not None)


def secure_without_journal(folder: Path) -> Verdict | None:
    """For a run whose journal cannot be read: its bench may be live. None if there is no such bench."""
    if controller_is_alive(folder) or (folder / TRUTH_NAME).exists():
        return None
    config = load_config(folder / CONFIG_COPY)
    with (
        owning_instruments(endpoints(config.settings, config.path)),
        closing(Station(config.settings, RealClock(), config.path)) as station,
    ):
        return make_safe(station)


def _refuse_a_copy(folder: Path, header: Header) -> None:
    """It knows nothing of the pauses and trips since it was made. A folder that was moved is fine."""
    original = Path(header.folder)
    if header.rehearsal or not (original / JOURNAL_NAME).is_file() or original.samefile(folder):
        return
    with read_journal(original) as journal:
        if journal.header().started_utc == header.started_utc:
            raise UsageError(
                f"{folder} is a copy of the run in {original}. Resume that one, or remove it first."
            )


@contextmanager
def _taking_over(
    folder: Path, front: Front, config_path: Path | None, extend_to_hours: float | None = None
) -> Iterator[_Found]:
    """Own the run and its bench, and make the bench safe before anything else is asked or trusted.

    A run that is to be extended left its bench safe. That bench is not touched, since it may be in use.
    """
    with ExitStack() as stack:
        stack.enter_context(owning_folder(folder))
        with read_journal(folder) as journal:
            header, state, bench = journal.header(), journal.state(), journal.bench()
            count = journal.sample_count()
            last = journal.samples(range(count, count + 1))
        if extend_to_hours is not None:
            _require_extendable(folder, header, state, extend_to_hours)
        elif state.outcome and state.verified_safe:
            raise UsageError(f"The run in {folder} has ended ({state.outcome}).")
        settings, config = _settings_in_force(folder, header, config_path, front)
        settings = settings.extended_to(extend_to_hours or state.extended_to_hours)
        if extend_to_hours and (problem := first_problem(settings)):
            raise UsageError(
                f"This run cannot be extended to {extend_to_hours:g} h. For so long a test, {problem}"
            )
        rehearsal, origin = None, Path(header.config_path)
        if header.rehearsal:
            rehearsed, _ = with_stand_ins(settings, origin)
            rehearsal = Rehearsal(
                Script.from_json(header.rehearsal),
                rehearsed,
                header.device_ids,
                state,
                bench,
                header.specification,
            )
            rehearsal.clock.skip(_REHEARSED_OUTAGE_S)
            station = rehearsal.station(origin)
        else:
            station = Station(settings, RealClock(state.time_utc, state.computer_ahead_s), origin)
            stack.enter_context(owning_instruments(endpoints(settings, origin), _GUARDIAN_DONE_WITHIN_S))
            announce_takeover(folder)
        stack.enter_context(closing(station))
        station.known, verdict = state.instruments, None
        if extend_to_hours is None:
            verdict = _secure(station, state, front)
        else:
            preflight.identify(station)
            preflight.require_idle(station)
        since_utc = last[0].time_utc if last else header.started_utc
        yield _Found(header, state, station, rehearsal, verdict, since_utc, config)


def _secure(station: Station, state: RunState, front: Front) -> Verdict:
    with stop_requests() as stop:
        verdict = make_safe(station)
    front.tell(str(verdict))
    if stop.reason:
        raise RunError(stop.reason)
    verdict.enter_into(state, bias_removed_utc=state.time_utc)
    return verdict


def _settings_in_force(
    folder: Path, header: Header, config_path: Path | None, front: Front
) -> tuple[Settings, Config | UsageError]:
    """A config that cannot be used is returned as its error: the bench must still be made safe."""
    started = Settings.model_validate(header.settings)
    original = parse_config(header.config_text, Path(header.config_path))
    path = config_path or folder / CONFIG_COPY
    try:
        config = load_config(path) if config_path or path.exists() else original
        fixed = {name: header.settings[name] for name in _FIXED_SECTIONS}
        changed = _fixed_changes(original, config)
        if changed:
            raise UsageError(
                f"{path}: {'; '.join(changed)}. A run keeps its profile: put that back, or start a new run."
            )
        check_drivers(config.settings, original.path)
        if not header.rehearsal:
            endpoints(config.settings, original.path)
    except UsageError as error:
        # Driver files are looked for beside the original, so some messages name that.
        return started, UsageError(str(error).replace(f"{original.path}:", f"{path}:"))
    if config_path is None and original.path.is_file():
        try:
            changed = _fixed_changes(original, load_config(original.path))
        except UsageError:
            changed = ["it is no longer a valid config"]
        if changed:
            front.tell(
                f"{original.path} has changed ({'; '.join(changed)}). The run keeps its own copy, {path}."
            )
    return Settings.model_validate(config.settings.model_dump() | fixed), config


def _changes(before: Settings, after: Settings) -> Iterator[tuple[str, str]]:
    """Section and description of every key that differs."""
    old, new = before.model_dump(), after.model_dump()
    for section, keys in old.items():
        for key in keys if isinstance(keys, dict) else ():
            if keys[key] != new[section][key]:
                yield section, f"{section}.{key} was {keys[key]} and is now {new[section][key]}"


def _fixed_changes(before: Config, after: Config) -> list[str]:
    return [text for section, text in _changes(before.settings, after.settings) if section in _FIXED_SECTIONS]


def _differences(header: Header, after: Settings) -> list[str]:
    """By the config's text, so that a default which a later release changed is no news."""
    before = parse_config(header.config_text, Path(header.config_path)).settings
    unsaid = (*_FIXED_SECTIONS, *(("instruments", "simulation") if header.rehearsal else ()))
    return [text for section, text in _changes(before, after) if section not in unsaid]

"""Runs the sequence on a journal and a bench that the caller owns, and leaves the run's files behind."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from analysis import InputError
from rig import alerts
from rig.errors import RunError, StorageError, hint
from rig.host.signals import stop_requests
from rig.records import Header, RunState
from rig.runs.briefing import Briefing
from rig.runs.rehearsal import Rehearsal
from rig.runs.sequence import Sequence
from rig.safety.guardian_link import LOG_NAME, GuardianLink
from rig.safety.station import Station
from rig.store import commands
from rig.store.journal import Journal
from rig.store.publisher import Publisher
from rig.store.run_file_builder import REPORT_NAME, RUN_FILE_NAME, publish
from rig.watching.command_desk import CommandDesk
from rig.watching.session import Session

_PUBLISH_TRIES = 10


@dataclass(frozen=True)
class Front:
    """The person at the terminal. By default there is none, and everything is agreed to."""

    approves: Callable[[Briefing], bool] = lambda briefing: True
    tell: Callable[[str], None] = lambda message: None
    watching: Callable[[Path], AbstractContextManager[object]] = nullcontext
    """Shows the run while it lasts. It must never block the thread that enters it."""
    wants_report: bool = True
    operator: str = ""
    """Their name, for the run's events."""
    asks_if_simulated: bool = False
    """Whether `approves` is asked before a simulated run is resumed or extended, too."""


@dataclass(frozen=True)
class RunContext:
    folder: Path
    header: Header
    state: RunState
    station: Station
    rehearsal: Rehearsal | None
    alert_targets: int
    first_events: list[tuple[str, str, dict[str, object]]] = field(default_factory=list)


def control(context: RunContext, front: Front) -> None:
    """Returns when the run has finished or stopped; `context.state` says which."""
    folder, state, station, rehearsal = context.folder, context.state, context.station, context.rehearsal
    with stop_requests() as stop:
        with ExitStack() as stack:
            snapshot = rehearsal.bench.snapshot if rehearsal else None
            journal = Journal(folder, state, station.clock.utc, snapshot, may_defer=not rehearsal)
            stack.callback(journal.close)
            commands.prepare_inbox(folder)
            stack.enter_context(front.watching(folder))
            for kind, message, detail in context.first_events:
                journal.event(kind, message, "", **detail)
            journal.commit()
            session = Session(
                folder, context.header, station.settings, state, journal, station, station.clock
            )
            session.read_record()
            if context.alert_targets:
                alerts.start_courier(folder)
            publisher = stack.enter_context(closing(Publisher(folder)))
            publisher.publish()
            if rehearsal:
                rehearsal.write_truth(folder)
                stack.callback(rehearsal.write_truth, folder)
            guardian = None if rehearsal else GuardianLink(folder, station.settings.model_dump_json())
            if guardian and not guardian.start():
                raise RunError(f"The guardian did not start, so nothing was armed. See {folder / LOG_NAME}.")
            sequence = Sequence(
                session, CommandDesk(session, stop, publisher, guardian, rehearsal), publisher
            )
            try:
                sequence.run()
            except StorageError as error:
                raise RunError(
                    f"{error} The stress has stopped. {sequence.verdict} "
                    f"Once that is fixed, go on with {hint('resume', folder)}."
                ) from error
            finally:
                if guardian and sequence.verdict:
                    guardian.dismiss()
            if journal.is_locked:
                stop.reason = ""  # The signal that stopped the run does not end this wait too.
                front.tell(
                    f"{state.reason} To store that, close the program that has locked the journal. If you "
                    "press Ctrl-C now, everything since the lock began is lost, with any trip or pause."
                )
            journal.finish(gives_up=lambda: bool(stop.reason))
        leave_files(folder, with_report=front.wants_report and state.outcome is not None)


def leave_files(folder: Path, with_report: bool) -> None:
    """The whole `run.h5` and, for a run that has ended, its report."""
    for tries_left in reversed(range(_PUBLISH_TRIES)):
        try:
            publish(folder)
            break
        except (OSError, RuntimeError) as error:
            if not (tries_left and isinstance(error, PermissionError)):  # On Windows, a viewer holds it.
                raise RunError(
                    f"{folder / RUN_FILE_NAME} could not be written ({error}). The journal is intact. Close "
                    "any program that has the file open, or free some disk space, then run "
                    f"{hint('rebuild', folder)}."
                ) from error
            time.sleep(0.5)
    if with_report:
        from analysis.report import write_report

        try:
            write_report([folder / RUN_FILE_NAME], folder / REPORT_NAME)
        except InputError as error:
            raise RunError(
                f"{folder / RUN_FILE_NAME} is intact, but its report could not be written: {error}"
            ) from error

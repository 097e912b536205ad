"""Commands for a run that exists: its status, the operator's commands, and recovery."""

import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from rig.cli.arguments import DEFAULT_PORT, AcceptInstruments, By, NewConfig, Port, RunFolder, Serve, Yes
from rig.cli.output import JsonFlag, console, print_json
from rig.cli.running import served
from rig.cli.table_options import (
    ColumnOption,
    DecimalOption,
    EncodingOption,
    SheetOption,
    UnitOption,
    table_layout,
)
from rig.errors import RunError, UsageError, hint
from rig.host.locks import controller_is_alive, owning_folder
from rig.store.commands import Command, post, send, signed
from rig.store.status import Status, read_status

_SAFE_WITHIN_S = 90.0

Reason = Annotated[str, typer.Option(help="The reason, which is stored with the run.")]


def status(folder: RunFolder, json: JsonFlag = False) -> None:
    """Show the state of a run, and whether the high voltage is on."""
    found = read_status(folder)
    if json:
        print_json(asdict(found))
        return
    from rig.cli.live import status_view

    console().print(status_view(found))


def pause(folder: RunFolder, reason: Reason = "", operator: By = "") -> None:
    """Turn off the bias and the heater until `rig resume`."""
    print(halt(folder, reason, abort=False, operator=operator))


def abort(folder: RunFolder, reason: Reason = "", yes: Yes = False, operator: By = "") -> None:
    """Make the bench safe and end the run. The data are kept, but the run cannot be resumed."""
    from rig.cli.terminal import make_sure

    if not (yes or _status_or_safe(folder).outcome):
        make_sure("End this run permanently? It cannot be resumed.")
    print(halt(folder, reason, abort=True, operator=operator))


def resume(
    folder: RunFolder,
    yes: Yes = False,
    config: NewConfig = None,
    accept_instruments: AcceptInstruments = False,
    unattended: Annotated[
        bool,
        typer.Option(
            "--unattended",
            help="For a service: ask no questions. A run that waits for the operator still waits.",
        ),
    ] = False,
    serve: Serve = False,
    port: Port = DEFAULT_PORT,
    operator: By = "",
) -> None:
    """Continue a run that is paused, on hold, stopped or crashed. The high voltage comes back on.

    A run is on hold when it has made the bench safe because of a fault. `rig status` shows the cause.
    """
    from rig.cli.live import say
    from rig.cli.terminal import conclude, front, make_sure

    found = _status_or_safe(folder)
    if found.outcome:
        say(f"The run in {folder} has ended ({found.outcome}), so there is nothing to resume.")
    elif _takes_commands(found):
        if unattended or config:
            raise UsageError(
                f"The controller in {folder} is still running. Stop it first, with Ctrl-C or SIGTERM."
            )
        if not yes and (found.phase == "hold" or found.needs_operator):
            make_sure(f"{found.reason} Is the bench clear, so that the high voltage may come back on?")
        say(
            send(
                folder, Command("resume", data={"accept_instruments": accept_instruments}, operator=operator)
            )
        )
        return
    from rig.runs.resuming import resume_run

    with served(folder, serve, port):
        state = resume_run(folder, front(yes, operator=operator), config, accept_instruments, unattended)
        if not unattended:  # A service must not be restarted for a run that is over, or was told to stop.
            conclude(folder, state)


def measure(
    folder: RunFolder,
    cooled: Annotated[
        bool,
        typer.Option(
            "--cooled", help="Cool the devices before measuring them. By default they are measured hot."
        ),
    ] = False,
    table: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Your tester's file, for a manual read-out. Repeat it for several files."
        ),
    ] = None,
    temperature_c: Annotated[
        float | None,
        typer.Option(
            min=-70, max=400, help="With --table: the temperature of the devices when they were measured."
        ),
    ] = None,
    failed: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEVICE", help="With --table: the devices that have failed, separated by commas."
        ),
    ] = None,
    yes: Yes = False,
    column: ColumnOption = None,
    unit: UnitOption = None,
    sheet: SheetOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    operator: By = "",
) -> None:
    """Measure all devices now (a read-out), or store the results from your own tester."""
    if not table:
        if failed or temperature_c is not None:
            raise UsageError("--failed and --temperature-c describe a manual read-out. Add --table FILE.")
        print(send(folder, Command("measure", "cooled" if cooled else "", operator=operator)))
        return
    from rig.cli.live import say
    from rig.cli.terminal import make_sure
    from rig.store.tester_table import table_command

    layout = table_layout(column, unit, None, sheet, encoding, decimal)
    command, summary = table_command(folder, table, layout, temperature_c, failed or [])
    for line in summary:
        say(line)
    if not yes:
        make_sure("Are the devices back and the door closed, so that the high voltage may come back on?")
    say(send(folder, replace(command, operator=operator)))


def note(
    folder: RunFolder,
    words: Annotated[list[str], typer.Argument(metavar="TEXT", help="The text of the note.")],
    operator: By = "",
) -> None:
    """Store a note with the run."""
    text = " ".join(words)
    if not text.strip():
        raise UsageError("The note is empty. Give its text after the folder.")
    add_note(folder, text, operator)
    print("Noted.")


def add_note(folder: Path, text: str, operator: str) -> None:
    if _takes_commands(read_status(folder)):
        send(folder, Command("note", text, operator=operator))
    else:
        from rig.runs.resuming import note_on_orphan

        note_on_orphan(folder, signed(text, operator))


def rebuild(folder: RunFolder) -> None:
    """Write run.h5 again from the run's journal, and also the report if the run has ended."""
    from rig.runs.controller import leave_files
    from rig.store.run_file_builder import RUN_FILE_NAME

    found = read_status(folder)
    if _takes_commands(found):
        print(send(folder, Command("publish")))
        return
    with owning_folder(folder):
        leave_files(folder, with_report=found.outcome is not None)
    print(f"Rebuilt {folder / RUN_FILE_NAME}.")


def _takes_commands(found: Status) -> bool:
    return found.controller in ("running", "silent")


def _status_or_safe(folder: Path) -> Status:
    try:
        return read_status(folder)
    except RunError as unreadable:
        from rig.runs.resuming import secure_without_journal

        try:
            verdict = secure_without_journal(folder) or ""
        except UsageError as error:
            raise RunError(
                f"{unreadable} TREAT THE BENCH AS LIVE, since it cannot be reached: {error}"
            ) from error
        raise RunError(f"{unreadable} {verdict}") from unreadable


def halt(folder: Path, reason: str, abort: bool, operator: str) -> str:
    """Return only once the bench's state is known, since the operator may be about to open the door."""
    command = Command("abort" if abort else "pause", reason, operator=operator)
    try:
        _status_or_safe(folder)
    except RunError as error:
        if not controller_is_alive(folder):
            raise
        post(folder, command)
        raise RunError(
            f"{error} The command was sent, but not confirmed. TREAT THE BENCH AS LIVE."
        ) from error
    while True:
        was_alive = controller_is_alive(folder)
        try:
            if was_alive:
                _halt_controller(folder, command)
            else:
                _halt_orphan(folder, reason, abort, operator)
            break
        except (RunError, UsageError):
            # If it has died or been restarted meanwhile, try again. Otherwise a restart would arm the bench.
            if controller_is_alive(folder) == was_alive:
                raise
    found = read_status(folder)
    if not found.verified_safe:
        obstacle = found.obstacle["reason"] if found.obstacle else ""
        why = found.reason if obstacle in found.reason else f"{found.reason} {obstacle}"
        raise RunError(f"The bench is NOT verified safe. {why} Fix that, then {hint('pause', folder)}.")
    from rig.safety.safe_state import OVEN_STAYS_ON  # Only now, since loading it would delay the command.

    bias = " The bias is off, and the voltage is below the safe limit." if found.has_bias else ""
    oven = f" {OVEN_STAYS_ON}" if OVEN_STAYS_ON in found.reason else ""
    return f"The run is {found.outcome or 'paused'}, and the bench is safe.{bias}{oven}"


def _halt_controller(folder: Path, command: Command) -> None:
    try:
        send(folder, command)
    except RunError as error:
        advice = "The controller may be frozen, or `rig resume` may be waiting at its question."
        raise RunError(f"{error} {advice} TREAT THE BENCH AS LIVE until the command succeeds.") from error
    deadline_s = time.monotonic() + _SAFE_WITHIN_S
    # An aborted run's controller lives until it has written the run file and the report.
    while controller_is_alive(folder) and time.monotonic() < deadline_s:
        if command.action == "pause" and read_status(folder).phase == "hold":
            break
        time.sleep(0.05)


def _halt_orphan(folder: Path, reason: str, abort: bool, operator: str) -> None:
    from rig.runs.controller import Front
    from rig.runs.resuming import halt_orphan

    halt_orphan(folder, reason, abort, Front(operator=operator))

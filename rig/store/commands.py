"""The operator's commands: small files dropped into the run folder, answered through the journal."""

import json
import secrets
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from rig.errors import RunError, UsageError, hint
from rig.host.atomic import write_text
from rig.host.locks import controller_is_alive
from rig.store.journal_reader import read_journal

Action = Literal["pause", "resume", "abort", "measure", "note", "table", "publish", "practise"]
Practice = Literal["open_door", "close_door", "short", "measure"]
"""What a person can do to a simulated bench."""
UPLOADS = "uploads"
"""In a run folder: the testers' files that came through the page."""
SIMULATED_TABLE = "simulated-tester.csv"
MAX_NOTE_CHARACTERS = 10_000
_INBOX = "commands"


@dataclass(frozen=True)
class Command:
    action: Action
    text: str = ""
    """A note's words, the reason for a pause or an abort, the series to measure, or a table's source."""
    data: dict[str, Any] = field(default_factory=dict)
    id: str = field(default_factory=lambda: f"{time.time_ns()}-{secrets.token_hex(4)}")
    operator: str = ""


def signed(message: str, operator: str) -> str:
    return f"{message} (by {operator})" if operator else message


def halt_reason(abort: bool, text: str, operator: str = "") -> str:
    why = f": {text.strip().rstrip('.')}" if text.strip() else ""
    return f"{'Aborted' if abort else 'Paused'} by {operator or 'the operator'}{why}."


def send(folder: Path, command: Command, wait_s: float = 60.0) -> str:
    """Hand a command to the running controller and return its answer. A refusal raises `UsageError`."""
    if len(command.text) > MAX_NOTE_CHARACTERS:
        raise UsageError(f"The text is longer than {MAX_NOTE_CHARACTERS} characters. Shorten it.")
    with read_journal(folder) as journal:
        seen, outcome = journal.last_event_id(), journal.state().outcome
    if outcome:
        raise UsageError(f"The run in {folder} has ended ({outcome}).")
    if not controller_is_alive(folder):
        raise UsageError(f"No controller is running in {folder}. Start one with {hint('resume', folder)}.")
    path = post(folder, command)
    deadline = time.monotonic() + wait_s
    try:
        while True:
            last_look = time.monotonic() > deadline or not controller_is_alive(folder)
            with read_journal(folder) as journal:
                for event in journal.events(seen):
                    if event.detail.get("command_id") == command.id:
                        if event.detail.get("refused"):
                            raise UsageError(event.message)
                        return "Noted." if event.kind == "note" else event.message
            if last_look:
                raise RunError(
                    f"The controller did not answer the {command.action}. See {hint('status', folder)}."
                )
            time.sleep(0.05)
    finally:  # Also on Ctrl-C, so that it cannot act at some later moment that nobody expects.
        path.unlink(missing_ok=True)


def post(folder: Path, command: Command) -> Path:
    path = folder / _INBOX / f"{command.id}.json"
    path.parent.mkdir(exist_ok=True)
    # A controller of an earlier release ignores a command that has a key which it does not know.
    keys = {key: value for key, value in asdict(command).items() if key != "operator" or value}
    write_text(path, json.dumps(keys))
    return path


def prepare_inbox(folder: Path) -> None:
    """For a controller that starts. It could not empty an inbox that another user had made."""
    (folder / _INBOX).mkdir(exist_ok=True)
    for command in list(take(folder)):
        if command.action in ("pause", "abort", "note"):  # The others were meant for another moment.
            post(folder, command)


def take(folder: Path) -> Iterator[Command]:
    """The waiting commands, oldest first. Each is removed as it is handed over."""
    for path in sorted((folder / _INBOX).glob("*.json")):
        try:
            text = path.read_bytes()
            path.unlink()
            command = Command(**json.loads(text))
        except (OSError, ValueError, TypeError):
            continue  # Withdrawn just now, or not ours.
        yield command

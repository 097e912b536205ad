"""Shows a run in the terminal, from its journal and in a thread of its own.

So it shows nothing that is not on disk, and a terminal that stalls or closes cannot hold up the run.
"""

import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from rich.console import RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from analysis.sources.flags import meaning_of
from analysis.wording import listed
from rig.cli.output import console
from rig.errors import RunError, UsageError
from rig.records import Event
from rig.store.journal_reader import read_journal
from rig.store.status import Status, read_status

_REFRESH_S = 0.25
_PROGRESS_LINE_EVERY_S = 600.0
_MAX_NAMED_DEVICES = 12
_STYLES = {
    **dict.fromkeys(("trip", "unnamed_failure", "stuck_relay", "guardian"), "red"),
    **dict.fromkeys(("hold", "set_oven", "warning", "flag", "creep", "correction"), "yellow"),
}
_IN_THE_PANEL = ("phase", "manual_readout", "stopped", "finished")
_BIAS = {
    "on": ("HIGH VOLTAGE ON", "bold white on red"),
    "off": ("off, measured below the safe limit", "green"),
    "unknown": ("NOT KNOWN: treat as live", "bold black on yellow"),
}


def plain(text: str) -> str:
    """Users' and instruments' text must not steer the terminal, or forge a log line."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def local_time(utc: float) -> str:
    return time.strftime("%a %d %b %H:%M", time.localtime(utc))


def say(message: str, error: bool = False) -> None:
    try:
        print(plain(message), file=sys.stderr if error else sys.stdout, flush=True)
    except OSError:
        _forget_terminal()


def status_view(status: Status) -> RenderableType:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column()
    if status.controller in ("dead", "silent"):
        alarm = (
            f"{status.controller.upper()}: last heard {status.age_s:.0f} s ago. What follows is not current."
        )
        table.add_row("Controller", Text(alarm, "bold white on red"))
    if status.has_bias:
        table.add_row("Bias", Text(*_BIAS[status.bias]))
    phase = Text(
        status.outcome or status.phase.replace("_", " "), "bold yellow" if status.needs_operator else "bold"
    )
    table.add_row("Phase", phase + Text(" (needs you)" if status.needs_operator else ""))
    table.add_row("", Text(plain(status.reason)))
    if status.outlook_of_hold:
        found = "" if status.obstacle else "The bench measures no fault. "
        table.add_row("Now", Text(found + plain(status.outlook_of_hold)))
    if status.planned_stress_hours:
        digits = 1 if status.planned_stress_hours >= 10 else 4
        hours = f"{status.stress_hours:.{digits}f} of {status.planned_stress_hours:.{digits}f} h"
        service = f"equal to {status.equivalent_hours:,.0f} h of service" * status.has_service_conditions
        table.add_row("Stress", ", ".join(filter(None, (hours, status.step_in_words, service))))
        table.add_row("", ProgressBar(status.planned_stress_hours, status.stress_hours, width=40))
    if readings := status.readings_in_words:
        table.add_row("Bench", "   ".join(readings))
    tripped = f"; tripped: {', '.join(status.tripped)}" if status.tripped else ""
    table.add_row(
        "Devices",
        Text(plain(f"{status.stressed - len(status.tripped)} of {status.stressed} in the test{tripped}")),
    )
    if status.left_on_bus:
        table.add_row("", Text(plain(f"failed and still on the bus: {', '.join(status.left_on_bus)}")))
    if status.unnamed_failures:
        table.add_row(
            "", Text(f"{status.unnamed_failures} failed, estimated from the total current", "yellow")
        )
    if status.flagged:
        table.add_row("Flagged", Text("\n".join(map(plain, _flag_lines(status))), "yellow"))
    if status.unproven:
        table.add_row("Unproven", Text(plain(f"bias not verified: {', '.join(status.unproven)}"), "yellow"))
    if status.window_ends_utc:
        left_hours = (status.window_ends_utc - status.time_utc) / 3600
        table.add_row("Window", f"{abs(left_hours):.1f} h {'left' if left_hours > 0 else 'over'}")
    taken = f"{status.readouts} taken"
    if status.next_readout and status.finish_utc:
        taken += f"; next: {status.next_readout['kind']}, about {local_time(status.next_readout['time_utc'])}"
    table.add_row("Read-outs", taken)
    if status.finish_utc:
        table.add_row("Finish", f"about {local_time(status.finish_utc)}")
    title = " · ".join(
        filter(None, ("SIMULATED" if status.simulated else "", plain(status.lot) or "stress-rig"))
    )
    width = min(console().width - 3, 100)  # Room for the ^C that a terminal echoes.
    return Panel(table, title=Text(title), title_align="left", width=width)


def _flag_lines(status: Status) -> Iterator[str]:
    """One line for each kind, so that the panel still fits the screen when a whole lot is flagged."""
    by_kind: dict[str, list[str]] = {}
    for device, kinds in status.flags.items():
        for kind in kinds:
            by_kind.setdefault(kind, []).append(device)
    for kind, devices in by_kind.items():
        yield f"{meaning_of(kind).title}: {listed(devices, _MAX_NAMED_DEVICES)}"


@contextmanager
def watching(folder: Path) -> Iterator[None]:
    done = threading.Event()
    with read_journal(folder) as journal:
        seen = journal.last_event_id()
    thread = threading.Thread(target=_follow, args=(folder, seen, done), daemon=True, name="terminal")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(5.0)


def _follow(folder: Path, seen: int, done: threading.Event) -> None:
    screen = console()
    live = Live(console=screen, auto_refresh=False) if screen.is_terminal else None
    progress_s = time.monotonic()
    try:
        with live or nullcontext():
            last_look = False
            while not last_look:
                last_look = done.wait(_REFRESH_S if live else 2 * _REFRESH_S)
                with suppress(RunError, UsageError):
                    with read_journal(folder) as journal:
                        events = journal.events(seen)
                    status = read_status(folder)
                    seen = events[-1].id if events else seen
                    for event in events:
                        if not live:
                            # The call for a manual read-out follows as an event of its own.
                            if (event.kind, event.detail.get("phase")) != ("phase", "manual_readout"):
                                say(" ".join(_columns(event)))
                        elif event.kind not in _IN_THE_PANEL:
                            row = Table.grid(padding=(0, 1))
                            row.add_column(no_wrap=True)
                            row.add_row(*map(Text, _columns(event)), style=_STYLES.get(event.kind, ""))
                            screen.print(row)
                    if live:
                        live.update(status_view(status), refresh=True)
                    elif time.monotonic() - progress_s > _PROGRESS_LINE_EVERY_S:
                        progress_s = time.monotonic()
                        now = Event(
                            0, status.time_utc, status.stress_hours, "progress", "", status.reason, {}
                        )
                        say(" ".join(_columns(now)))
    except (OSError, SystemExit):  # rich exits on a broken pipe.
        _forget_terminal()


def _columns(event: Event) -> tuple[str, str]:
    stamp = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(event.time_utc))
    return f"{stamp} {event.stress_hours:6.2f} h {event.kind:<8}", plain(event.message)


def _forget_terminal() -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):
        os.dup2(nowhere, descriptor)

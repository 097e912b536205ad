"""What an alert says: pure functions from events and status to words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Literal

from analysis.sources.flags import flag_of_event, meaning_of
from analysis.wording import listed
from rig.records import Event
from rig.store.status import Status

Level = Literal["info", "success", "warning", "failure"]
_GRAVITY: tuple[Level, ...] = ("info", "success", "warning", "failure")
_MAX_LINES = 15
_MAX_NAMED_DEVICES = 20
_MAX_FLAGS_IN_FULL = 3
"""More flags of one kind than this share one line of a message."""


@dataclass(frozen=True)
class Notice:
    title: str
    body: str
    level: Level
    urgent: bool = False
    """True if it may not wait for the rate limit."""
    flagged_device: str = ""
    """Empty unless it tells of a flag."""


_BY_KIND: dict[str, tuple[str, Level, bool]] = {
    "trip": ("device tripped", "warning", False),
    "unnamed_failure": ("device failed", "warning", False),
    "stuck_relay": ("device not isolated", "failure", False),
    "fuse_blown": ("fuse blown", "warning", False),
    "hold": ("on hold", "warning", False),
    "released": ("hold lifted", "info", False),
    "resumed": ("resumed", "info", False),
    "extended": ("extended", "info", False),
    "warning": ("warning", "warning", False),
    "correction": ("hours corrected", "warning", False),
    "window": ("read-out late", "warning", False),
    "manual_readout": ("manual read-out due", "warning", True),
    "set_oven": ("set the oven", "warning", True),
    "guardian": ("controller died", "failure", True),
    "stopped": ("stopped", "failure", True),
    "finished": ("finished", "success", True),
}


def about_event(event: Event) -> Notice | None:
    """None for an event that nobody need be told of."""
    body = f"{_when(event.time_utc)}, {event.stress_hours:.1f} h: {event.message}"
    if flag := flag_of_event(event.kind, event.detail):
        return Notice(f"flagged, {meaning_of(flag).title}", body, "warning", flagged_device=event.device)
    if event.kind not in _BY_KIND:
        return None
    title, level, urgent = _BY_KIND[event.kind]
    if event.kind == "hold" and event.detail.get("needs_operator"):
        title, level, urgent = "on hold, needs the operator", "failure", True
    if event.detail.get("about") == "window":
        title, urgent = "read-out window", True
    if event.kind == "finished" and event.detail.get("outcome") != "complete":
        title = f"ended, {event.detail.get('outcome')}"
    if event.kind in ("stopped", "finished"):
        level = _level_of_end(event)
    return Notice(title, body, level, urgent)


def _level_of_end(event: Event) -> Level:
    """A stop or an abort that someone asked for is no failure, once the bench is verified safe."""
    outcome = event.detail.get("outcome")
    if not event.detail.get("safe") or event.detail.get("by_error"):
        return "failure"
    if event.kind == "stopped" or outcome == "aborted":
        return "warning"
    return "success" if outcome == "complete" else "failure"


def about_controller(condition: str) -> Notice:
    """`condition` is a `Status.controller`, or "unreadable"."""
    title, body = {
        "dead": ("controller died", "The controller's process is gone. `rig resume` takes the run over."),
        "silent": (
            "controller silent",
            "The controller has stopped recording. It may hang, or another program may have locked the "
            "journal.",
        ),
        "unreadable": ("journal unreadable", "The run's journal cannot be read."),
        "running": ("controller running again", "The controller is recording again."),
    }[condition]
    if condition == "running":
        return Notice(title, body, "info")
    return Notice(title, f"{body} Treat the bench as live until it is measured safe.", "failure", urgent=True)


def about_long_hold(status: Status) -> Notice:
    unsafe = "" if status.verified_safe else " The bench is not verified safe."
    body = f"This hold should end by itself, but it has not. Go to the bench.{unsafe}"
    return Notice("still on hold", body, "failure", urgent=True)


def digest(status: Status, events: Sequence[Event]) -> Notice:
    """`events` are those since the last digest."""
    counts = Counter(event.kind for event in events)
    lines = [
        f"Since the last digest: read-outs {counts['readout']}, trips {counts['trip']}, "
        f"holds {counts['hold']}, gaps {counts['gap']}, flags {counts['flag'] + counts['creep']}."
    ]
    if status.unnamed_failures:
        lines.append(f"Failed devices so far, estimated from the total current: {status.unnamed_failures}.")
    if counts["correction"]:
        lines.append("Some hours that had been counted were withdrawn. The run's events say why.")
    if status.readings_in_words:
        lines.append(f"Now at {', '.join(status.readings_in_words)}.")
    if status.waits_for_oven:
        lines.append(status.reason)
    if status.next_readout and status.next_readout.get("time_utc"):
        lines.append(
            f"Next read-out: {status.next_readout['kind']}, {_when(status.next_readout['time_utc'])}."
        )
    if status.window_ends_utc:
        lines.append(f"The read-out's window closes: {_when(status.window_ends_utc)}.")
    if status.finish_utc:
        lines.append(f"Expected finish: {_when(status.finish_utc)}.")
    if status.needs_operator:
        return Notice("digest, needs the operator", "\n".join(lines), "warning")
    return Notice("digest", "\n".join(lines), "info")


def combined(notices: Sequence[Notice], run: str, simulated: bool, status: Status | None) -> Notice:
    """One message for all that waits. The gravest comes first in the title, and is last to be cut."""
    counts = Counter(notices[n].title for n in _ranked(notices))
    notices = _with_flags_grouped(notices)
    ranked = _ranked(notices)
    titles = "; ".join(title if count == 1 else f"{title} ({count})" for title, count in counts.items())
    lines = [notices[n].body for n in sorted(ranked[:_MAX_LINES])]
    if len(notices) > _MAX_LINES:
        lines.append(f"... and {len(notices) - _MAX_LINES} more; the run's events list them all.")
    if status:
        lines += ["", _standing(status)]
    label = "[SIMULATED] " if simulated else ""
    return Notice(f"{label}{run}: {titles}", "\n".join(lines), notices[ranked[0]].level)


def _ranked(notices: Sequence[Notice]) -> list[int]:
    """Their indices, the gravest first. A flag comes after any other warning, so it never hides a trip."""

    def rank(n: int) -> tuple[int, bool, int]:
        return _GRAVITY.index(notices[n].level), not notices[n].flagged_device, n

    return sorted(range(len(notices)), key=rank, reverse=True)


def _with_flags_grouped(notices: Sequence[Notice]) -> list[Notice]:
    """Many flags of one kind become one notice that names the devices."""
    by_title: dict[str, list[Notice]] = {}
    for notice in notices:
        if notice.flagged_device:
            by_title.setdefault(notice.title, []).append(notice)
    grouped = []
    for notice in notices:
        alike = by_title.get(notice.title, [])
        if len(alike) <= _MAX_FLAGS_IN_FULL:
            grouped.append(notice)
        elif notice is alike[0]:
            others = listed((other.flagged_device for other in alike[1:]), _MAX_NAMED_DEVICES)
            body = f"{notice.body} Also {notice.title}: devices {others}."
            grouped.append(replace(notice, body=body))
    return grouped


def _standing(status: Status) -> str:
    bias = {"on": "ON", "off": "off"}.get(status.bias, "UNKNOWN, treat as live")
    phase = status.outcome or status.phase.replace("_", " ")
    if status.controller in ("dead", "silent"):
        phase = f"controller {status.controller}, last seen in {phase}"
    named = ", ".join(status.tripped[:_MAX_NAMED_DEVICES])
    more = ", ..." if len(status.tripped) > _MAX_NAMED_DEVICES else ""
    flagged = f" Flagged: {len(status.flagged)}." if status.flagged else ""
    step = f", {status.step_in_words}" if status.step_in_words else ""
    high_voltage = f" High voltage: {bias}." if status.has_bias else ""
    return (
        f"State: {phase}{step}.{high_voltage} "
        f"Stress hours: {status.stress_hours:.1f} of {status.planned_stress_hours:g}. "
        f"Tripped: {len(status.tripped)} of {status.stressed}{f' ({named}{more})' if named else ''}.{flagged}"
    )


def _when(time_utc: float) -> str:
    return f"{datetime.fromtimestamp(time_utc, UTC):%Y-%m-%d %H:%M} UTC"

"""Shows the result of `rig check` at a terminal."""

from pathlib import Path

from rich.table import Table
from rich.text import Text

from rig.cli.live import plain
from rig.cli.output import console
from rig.errors import hint
from rig.runs.check_report import POSITION_ADVICE, CheckReport
from rig.runs.plugs.report import ADVICE, PlugReport
from rig.safety.wording import positions_text

_MARKS = {
    "ok": ("ok", "green"),
    "untried": ("?", "dim"),
    "isolated": ("off", "dim"),
    "empty": ("EMPTY", "bold yellow"),
    "shorted": ("SHORT", "bold red"),
    "miswired": ("WIRES", "bold magenta"),
    "stuck": ("STUCK", "bold red"),
    "unsaturated": ("UNSAT", "bold magenta"),
    "starved": ("LEADS", "bold magenta"),
    "occupied": ("full", "yellow"),
    "unused": ("-", "dim"),
    "no_current": ("NONE", "bold red"),
    "always_on": ("ON", "bold red"),
    "crossed": ("CROSS", "bold magenta"),
    "resistor": ("OHMS", "bold magenta"),
    "no_pulse": ("PULSE", "bold magenta"),
    "base": ("BASE", "bold magenta"),
    "sensing": ("SENSE", "bold magenta"),
    "pole": ("POLE", "bold red"),
}
_ROW = 10
_MOST_LISTED = 8


def show_check(report: CheckReport, config: Path) -> None:
    _show_findings_and_board(report)
    table = Table.grid(padding=(0, 2))
    for verdict, advice in POSITION_ADVICE.items():
        if positions := [str(at) for at, found in report.board.items() if found == verdict]:
            named = "all" if len(positions) == len(report.board) else ", ".join(positions)
            table.add_row(Text(*_MARKS[verdict]), f"{verdict.capitalize()}: {named}. {advice}")
    if table.row_count:
        console().print("", table, sep="\n")
    _show_unchecked(report)
    if (last := report.wiring_check) and last.status != "no_bus":
        console().print("", plain(last.text), sep="\n")
    console().print(plain(conclusion(report, config)))


def conclusion(report: CheckReport, config: Path) -> str:
    if report.found_a_fault:
        return "The bench is NOT ready."
    if report.drivers_not_run:
        return (
            "The check is incomplete, because your own driver was not run. "
            "Connect the instruments, and check again without --simulate."
        )
    wiring = report.wiring_check.status if report.wiring_check else "never"
    if wiring == "failed":
        return "This check found no fault, but the bench is NOT ready until its wiring passes."
    plug_check = hint("check --plugs" + " --simulate" * report.simulated, config)
    then = "" if wiring in ("passed", "no_bus", "no_meter") else f" {plug_check} verifies the wiring."
    return f"No fault was found in what this check can see.{then}"


def show_plug_check(report: PlugReport, kept_at: Path | None) -> None:
    _show_findings_and_board(report)
    for kind, advice in ADVICE.items():
        if not (faults := [fault for fault in report.faults if fault.kind == kind]):
            continue
        lines = [f"Position {fault.position}: {fault.measured}" for fault in faults[:_MOST_LISTED]]
        if others := [fault.position for fault in faults[_MOST_LISTED:]]:
            lines.append(f"Also {positions_text(others)}. The result file has their readings.")
        table = Table.grid(padding=(0, 2))
        table.add_row(Text(*_MARKS[kind]), "\n".join(map(plain, [*lines, advice])))
        console().print("", table, sep="\n")
    _show_unchecked(report)
    if report.ok:
        verdict = "The wiring passed. Take the plugs out before a run."
    elif kept_at or report.faults or report.complete:
        verdict = "The wiring FAILED. Fix it, and check again."
    else:
        verdict = "The wiring was NOT checked. Any earlier result still applies."
    console().print("", verdict, sep="\n")
    if kept_at:
        console().print(plain(f"The result is kept in {kept_at}."))


def _show_findings_and_board(report: CheckReport) -> None:
    screen, findings = console(), Table.grid(padding=(0, 2))
    for note in report.drivers_not_run:
        findings.add_row(Text("NOT RUN", "bold yellow"), "your driver", plain(note))
    for finding in report.findings:
        mark = Text("ok", "green") if finding.ok else Text("FAILED", "bold red")
        findings.add_row(mark if finding.tried else Text("?", "yellow"), finding.subject, plain(finding.text))
    screen.print("\nSIMULATED bench" if report.simulated else "", findings, sep="\n")
    if report.board:
        screen.print(
            "\nBoard" + "".join(f"{f'+{step}':>6}" for step in range(_ROW)).rjust(6 * _ROW + 1), style="bold"
        )
    for first in range(1, len(report.board) + 1, _ROW):
        marks = [_MARKS[report.board[at]] for at in range(first, first + _ROW) if at in report.board]
        screen.print(
            Text.assemble((f"{first:>5} ", "bold"), *((f"{mark:>6}", style) for mark, style in marks))
        )


def _show_unchecked(report: CheckReport) -> None:
    if report.unchecked:
        table = Table.grid(padding=(0, 1))
        for sentence in report.unchecked:
            table.add_row("-", plain(sentence))
        console().print("", Text("Not checked", "bold"), table, sep="\n")

"""`rig qualify`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rig.cli.output import JsonFlag, console, print_json
from rig.cli.table_options import with_layout
from rig.errors import UsageError

if TYPE_CHECKING:
    from analysis.qualification.results import Qualification
    from analysis.qualification.telling import Rows
    from analysis.tables import TableLayout

_COLOURS = {"pass": "bold green", "fail": "bold red", "incomplete": "bold yellow"}
_MOST_ROWS = 40


@with_layout
def qualify(
    layout: "TableLayout",
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Run files or their folders; or CSV, xlsx or STDF files."),
    ],
    spec: Annotated[
        str | None,
        typer.Option(
            "--spec",
            metavar="SPEC",
            help="A specification file, or the name of a shipped one. "
            "By default it is the one that the run's config names.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Also write the report to sign, as .html.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say whether a lot passes its specification, and whether the test was valid. Exits with 0 for a pass."""
    from analysis.qualification import judge
    from analysis.qualification.specification import load_specification

    specification = judge.own_specification(files) if spec is None else load_specification(spec)
    if specification is None:
        raise UsageError("Give --spec. `rig init spec.toml --spec aec-q101-mosfet` writes one to edit.")
    result = judge.qualify(files, specification, layout=layout)
    if out:
        from analysis.report.document import write_summary_report
        from analysis.report.qualification_summary import summary_of

        write_summary_report(summary_of(result), result.sample.sources, out)
    if as_json:
        print_json(result.to_json())
    else:
        _show(result)
        if out:
            console().print(f"Wrote {out}", soft_wrap=True)
    if result.verdict != "pass":
        raise typer.Exit(1)


def _show(result: "Qualification") -> None:
    from analysis.qualification import telling
    from analysis.wording import printable
    from rig.cli.result_view import print_warnings

    if result.sample.simulated:
        _say("SIMULATED DATA: no evidence about any real lot.", "bold red")
    _say("What was read", "bold")
    for line, parameters, left_out in telling.files(result):
        _say(line)
        for name, column, unit, source in parameters.rows:
            in_unit = f"in {unit} ({telling.unit_origin(source)})" if unit else "with no unit"
            _say(f"  {name} is {column!r}, {in_unit}", "dim")
        for note in left_out:
            _say(f"  {note}", "dim")
    _say(f"\n{telling.headline(result)}", _COLOURS[result.verdict])
    for line in telling.open_doubts(result):
        _say(line, "yellow")
    _say(" ".join(telling.sentences(result)) + "\n")
    _table(telling.lots(result))
    for title, found in (("Failures", result.failures), ("Too close to a limit to decide", result.too_near)):
        if found:
            _say(f"\n{title}", "bold")
            _table(telling.findings(result, found))
    if not_judged := telling.missing(result):
        _say("\nNot judged", "bold")
        _say("\n".join(not_judged))
    if result.doubts and not telling.are_all_at_the_top(result):
        _say("\nDoubts", "bold")
        for name, finding, state in telling.doubts(result).rows[:_MOST_ROWS]:
            _say(f"[{name}] {finding} {state}")
    if result.flags:
        _show_flags(result)
    if telling.offers_lines_to_settle(result):
        _say("\nTo settle", "bold")
        _say(f"{telling.HOW_TO_SETTLE}\n")
        console().print(printable(result.to_settle), soft_wrap=True)
    if (shifts := telling.shifts(result)).rows:
        _say("\nMean shift from the first reading to the last", "bold")
        _table(shifts, most_rows=len(shifts.rows))
    for rule in result.specification.parameter:
        unit = result.unit(rule)
        _say(f"\n{rule.name}{f', {unit}' * bool(unit)}: {telling.limits(rule, unit)}", "bold")
        _table(telling.statistics(result, rule.name, by_lot=False))
    _say(f"\n{telling.decision_rule(result)}\n\n{telling.fit_sentence(result)}")
    _say("\nWas the test valid?", "bold")
    _table(telling.departures(result))
    for sentence in telling.validity_remarks(result):
        _say(sentence)
    if result.figures:
        _say("")
        _table(telling.figures(result))
    _say(telling.NO_CONFORMITY)
    shown = {warning for readings in result.sample.files for warning in readings.warnings}
    print_warnings([warning for warning in result.warnings if warning not in shown])


def _show_flags(result: "Qualification") -> None:
    """As lines, since the messages are too long for a table in a terminal."""
    from analysis.qualification import telling
    from analysis.sources.flags import NOT_A_FAILURE

    _say("\nFlags", "bold")
    _say(NOT_A_FAILURE)
    for lot, device, title, _, hours, message, settlement in telling.flags(result).rows:
        in_lot = f" of lot {lot}" if lot else ""
        _say(f"Device {device}{in_lot}, {title.lower()}, at {hours} h. Settlement: {settlement}.")
        _say(f"  {message}", "dim")


def _say(text: str, style: str = "") -> None:
    from analysis.wording import printable

    console().print(printable(text), style=style)


def _table(rows: "Rows", most_rows: int = _MOST_ROWS) -> None:
    from rich import box
    from rich.table import Table

    from analysis.wording import printable

    shown = [i for i in range(len(rows.head)) if any(row[i] for row in rows.rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i in shown:
        table.add_column(rows.head[i], justify="right" if i in rows.numeric else "left", overflow="fold")
    for row in rows.rows[:most_rows]:
        table.add_row(*(printable(row[i]) for i in shown))
    if shown:
        console().print(table)
    if len(rows.rows) > most_rows:
        _say(f"And {len(rows.rows) - most_rows:,} more. --json and the report give all.")

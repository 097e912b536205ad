"""The summary that a customer expects of a qualification, for the report to lead with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from analysis.qualification import telling
from analysis.qualification.judge import own_specification, qualify
from analysis.qualification.results import Qualification
from analysis.qualification.specification import load_specification
from analysis.report.markup import Html, bullets, paragraph, tables, tag
from analysis.report.run_sections import termination
from analysis.sources.flags import NOT_A_FAILURE
from analysis.sources.run_stress import bias_of
from analysis.tables import TableLayout
from analysis.wording import labelled, number


@dataclass(frozen=True)
class Summary:
    headline: str
    sentences: list[str]
    passed: bool | None
    """None if it is incomplete."""
    first_page: list[Html]
    sections: list[tuple[str, list[Html]]]
    warnings: list[str]
    simulated: bool
    devices: int
    lots: list[str]
    parameters: list[str]
    doubts: list[str]
    """The open ones, which stand directly under the headline."""


def summary(
    sources: Sequence[Path], spec: str | Path | None, layout: TableLayout | None = None
) -> Summary | None:
    """`spec` is a file or a shipped name. None where there is none, and the runs know none either."""
    specification = own_specification(sources) if spec is None else load_specification(spec)
    return None if specification is None else summary_of(qualify(sources, specification, layout=layout))


def summary_of(result: Qualification) -> Summary:
    sections = [
        ("What was read", list(_files(result))),
        ("Failures", list(_failures(result))),
        *([("Doubts", list(_tables(telling.doubts(result))))] if result.doubts else []),
        *([("Flags", list(_flags(result)))] if result.flags else []),
        *([("To settle", _to_settle(result))] if telling.offers_lines_to_settle(result) else []),
        ("Deviations from the method", list(_validity(result))),
        ("Parameters before and after", list(_parameters(result))),
        ("Specification and decision rule", list(_specification(result))),
    ]
    return Summary(
        telling.headline(result),
        telling.sentences(result),
        {"pass": True, "fail": False}.get(result.verdict),
        [*_tables(_lots(result)), *_terminations(result), paragraph(telling.fit_sentence(result))],
        sections,
        result.warnings,
        result.sample.simulated,
        result.pooled.tested,
        [lot.lot for lot in result.lots if lot.lot],
        [rule.name for rule in result.specification.parameter],
        telling.open_doubts(result),
    )


def _tables(rows: telling.Rows) -> Iterator[Html]:
    """In as many pieces as it takes: every failure is listed."""
    return tables(rows.head, rows.rows, rows.numeric)


def _lots(result: Qualification) -> telling.Rows:
    """With the conditions, as makers' reports have them."""
    stresses: dict[str, dict[str, None]] = {lot.lot: {} for lot in result.lots}
    for device in result.sample.devices:
        if device.role == "stressed" and device.stress:
            stresses[device.lot][device.stress] = None
    plain, cells = telling.lots(result), [*("; ".join(each) for each in stresses.values()), ""]
    rows = [[row[0], cell, *row[1:]] for row, cell in zip(plain.rows, cells, strict=False)]
    return telling.Rows([plain.head[0], "Stress", *plain.head[1:]], rows, tuple(i + 1 for i in plain.numeric))


def _terminations(result: Qualification) -> Iterator[Html]:
    reverse_biased = [run for run in result.sample.runs.values() if bias_of(run) == "reverse"]
    if found := dict.fromkeys(map(termination, reverse_biased)):
        yield paragraph(f"Base or gate under stress: {'; '.join(found)}.", css="aside")


def _files(result: Qualification) -> Iterator[Html]:
    for line, parameters, left_out in telling.files(result):
        yield paragraph(line)
        yield from _tables(parameters)
        if left_out:
            yield paragraph(" ".join(left_out), css="aside")


def _failures(result: Qualification) -> Iterator[Html]:
    if not result.failures:
        yield paragraph("No device failed.")
    yield from _tables(telling.findings(result, result.failures))
    if result.too_near:
        yield tag("h3", "Too near a limit to call")
        factor = number(result.specification.coverage_factor)
        yield paragraph(
            f"Counted as measured. ± is {factor} standard uncertainties of the distance to the limit."
        )
        yield from _tables(telling.findings(result, result.too_near))
    if not_judged := telling.missing(result):
        yield tag("h3", "Not judged")
        yield bullets(not_judged)


def _flags(result: Qualification) -> Iterator[Html]:
    yield paragraph(NOT_A_FAILURE)
    yield tag("div", *_tables(telling.flags(result)), css="flags")


def _to_settle(result: Qualification) -> list[Html]:
    return [paragraph(telling.HOW_TO_SETTLE), tag("pre", result.to_settle)]


def _validity(result: Qualification) -> Iterator[Html]:
    yield from _tables(telling.departures(result))
    on_page_1 = {sentence for run in result.sample.runs.values() for sentence in run.provenance.unproven}
    if remarks := [each for each in telling.validity_remarks(result) if each not in on_page_1]:
        yield bullets(remarks) if len(remarks) > 1 else paragraph(*remarks)


def _parameters(result: Qualification) -> Iterator[Html]:
    if (shifts := telling.shifts(result)).rows:
        yield tag("h3", "Mean shift from the first reading to the last")
        yield from _tables(shifts)
    for rule in result.specification.parameter:
        unit = result.unit(rule)
        yield tag("h3", labelled(rule.name, unit))
        yield paragraph(f"Limits: {telling.limits(rule, unit)}.", css="aside")
        yield from _tables(telling.statistics(result, rule.name, by_lot=True))


def _specification(result: Qualification) -> Iterator[Html]:
    yield paragraph(telling.decision_rule(result))
    yield from _tables(telling.figures(result))
    yield paragraph(telling.NO_CONFORMITY)
    yield tag("details", tag("summary", "The specification"), tag("pre", result.specification.text))

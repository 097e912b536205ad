"""The sections on what the readings mean: drift, life and assumptions."""

from collections.abc import Iterator

from analysis.findings.laws import LAW_NAMES
from analysis.findings.results import Analysis
from analysis.fitting.mean_path import MeanPath
from analysis.report import acceleration, life_charts, result_charts
from analysis.report.markup import Html, bullets, paragraph, table, tag
from analysis.report.run_sections import Block
from analysis.sources.run_stress import stands_for_service
from analysis.wording import count, fixed, labelled, number, percent, rough, with_interval


def drift(result: Analysis) -> Iterator[Block]:
    path = result.mean_path
    if result.fit is None:
        yield paragraph("No device was read at two times, so there is no drift to show.")
        return
    if result.too_short:
        yield paragraph("The test was too short to show drift.")
        return
    if path is not None and result.pooled and not result.stresses:
        quantity = f" {result.measurements.quantity}" * bool(result.measurements.runs)
        yield paragraph(
            f"The lot's mean{quantity} follows {path.formula()} {result.unit}".strip(),
            f", with t in {result.time_axis}. ",
            _errors_of(path),
            " The curves of the single devices fit their readings poorly." * bool(result.misfit),
        )
    yield result_charts.drift(result)
    rows = [
        [
            result_charts.stress_name(level),
            str(len(level.devices)),
            level.mean_path.formula() if level.mean_path else "",
            rough(level.median_hours),
        ]
        for level in result.stresses
    ]
    if rows:
        yield table(
            [
                "Stress",
                "Devices",
                labelled("Mean curve", result.unit),
                f"Median life, {result.measurements.time_unit} (distribution-free)",
            ],
            rows,
            (1, 3),
        )
    if (end := result.end_forecast) is not None:
        beyond = (
            "" if end.beyond_limit is None else f", with {count(end.beyond_limit, 'device')} beyond the limit"
        )
        yield paragraph(
            f"At the run's planned end, {rough(end.hours)} {result.time_axis}, the devices still running are "
            f"forecast to average {with_interval(end.mean, result.unit)}{beyond}."
        )


def _errors_of(path: MeanPath) -> str:
    if not path.has_spare_points:
        return (
            "Its error cannot be estimated, because the curve has as many parameters as there are read-outs."
        )
    return (
        f"Its mean relative error is {fixed(path.mean_error_pct, 2)} %, "
        f"and its RMS relative error {fixed(path.rms_error_pct, 2)} %."
    )


def life(result: Analysis) -> Iterator[Block]:
    data, (seen, projected) = result.measurements, result.failures.values()
    sudden = int((result.lives["status"] == "sudden").sum())
    devices, survivors = count(len(result.lives), "device"), len(result.lives) - seen
    if data.is_life_table:
        spans = int(result.lives["from_hours"].notna().sum())
        between = f", {spans:,} of them at an unknown time between two read-outs" * bool(spans)
        yield paragraph(
            f"Of {devices}, {f'{seen:,}' if seen else 'none'} failed{between}. ",
            "The survivors count for as long as they were seen working." * bool(survivors),
        )
    else:
        at_start = int((result.lives["status"] == "failed_at_start").sum())
        ways = {"before any ageing": at_start, "by drift": seen - sudden - at_start, "suddenly": sudden}
        how = ": " + ", ".join(f"{n} {way}" for way, n in ways.items() if n) if at_start or sudden else ""
        yield paragraph(
            f"Of {devices}, {seen or 'none'} {'was' if seen < 2 else 'were'} seen to fail during "
            f"the test{how}. ",
            "A device has failed by its first reading at or beyond the limit. ",
            f"For {projected}{' more' * bool(seen)}, a life is projected by extending the degradation curve "
            "to the limit. " * bool(projected),
            f"Known only to have lasted so far: {survivors - projected}." * (survivors > projected),
        )
    if result.groups:
        yield _groups(result)
    if (fitted := result.life) is None:
        reason = result.no_life or "the failures are too few, or too alike"
        yield paragraph(f"No life distribution is fitted, because {reason}." * result.pooled)
        return
    where = f" at {fitted.conditions}" if fitted.conditions else ""
    law = {
        "weibull": "The Weibull distribution is used, since the data do not favour the lognormal",
        "lognormal": "The lognormal distribution is used, since it is likelier than the Weibull",
        "empirical": "Neither the Weibull nor the lognormal distribution fits, so B10 is read from the "
        "lives themselves",
    }[fitted.headline.law]
    beyond = "the distribution" if result.fit is None else "the degradation curve and the distribution"
    yield paragraph(
        f"{law}. The test reaches {rough(fitted.observed_hours)} {data.time_word}{where}. ",
        f"Beyond that the forecast rests on {beyond}, whose shape the band assumes to be right.",
    )
    if result.stress_extrapolation and not has_measured_acceleration(result):
        yield paragraph(result.stress_extrapolation.describe(data.time_word))
    yield life_charts.forecast(fitted, data.time_word)


def has_measured_acceleration(result: Analysis) -> bool:
    return bool(result.steps or result.arrhenius or result.voltage or result.voltage_exponent)


def measured_acceleration(result: Analysis) -> Iterator[Block]:
    yield paragraph(" ".join(acceleration.sentences(result)))
    for title, rows in acceleration.tables(result):
        yield tag("h3", title)
        yield table(list(rows.columns), rows.to_numpy().tolist(), range(2, rows.shape[1]))
    if result.steps and result.fit and not result.too_short:
        yield result_charts.step_fit(result, result.fit, result.steps)
    if result.arrhenius and len({level.temperature_c for level in result.stresses}) > 1:
        yield life_charts.arrhenius(result)


def _doubts(group: Analysis) -> Iterator[str]:
    if group.life and group.life.headline.b10.value > group.life.observed_hours:
        yield "B10 is projected"
    if group.misfit:
        yield "the curves fit poorly"


def _groups(result: Analysis) -> Html:
    unit = result.measurements.time_unit
    rows = [
        [
            name,
            str(len(group.lives)),
            str(group.failures["observed"]),
            with_interval(group.share_within, "", percent) if group.share_within else "",
            with_interval(group.life.headline.b10) if group.life else "",
            LAW_NAMES[group.life.headline.law] if group.life else "",
            with_interval(group.arrhenius) if group.arrhenius else "",
            "; ".join(_doubts(group)),
        ]
        for name, group in result.groups.items()
    ]
    head = [
        "Group",
        "Devices",
        "Seen to fail",
        f"% good at {number(result.at_hours)} {unit}",
        f"B10, {unit} (95 %)",
        "Distribution",
        "Ea, eV",
        "",
    ]
    return table(head, rows, (1, 2, 3, 4, 6))


def assumptions(result: Analysis | None) -> Iterator[Block]:
    items = []
    if result is not None and result.fit is not None:
        items.append(f"Beyond its last reading, every device follows its {result.fit.kind} curve.")
    if result is not None and (result.fit is not None or result.measurements.is_life_table):
        if len(result.lives):
            items.append("The sample stands for its lot, and its devices fail independently.")
            items.append(
                "Intervals are two-sided at 95 %, so each end holds at 97.5 %. They cover sampling, not "
                "the assumptions listed here."
            )
        runs = result.measurements.runs
        if any(map(stands_for_service, runs)) or result.assumed or result.stresses or result.steps:
            items.append("The stress speeds up the ageing that service would cause, and starts no other.")
        elif not runs:
            items.append("The table's times are taken as they are, unless conditions of use are named above.")
        if result.steps:
            items.append("The ageing of the steps adds up, whatever their order, and none of it recovers.")
    yield bullets([*items, "No conformity with any standard is claimed."])

"""From files and a specification to the verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analysis.errors import InputError
from analysis.qualification import conventions, doubts, left_out
from analysis.qualification.copies import doubt_copies
from analysis.qualification.decisions import apply_decisions, entries_to_settle, list_doubts, list_flags
from analysis.qualification.device_verdict import Judged, judge_devices
from analysis.qualification.from_tables import sample_of_tables
from analysis.qualification.means import Means, find_means
from analysis.qualification.results import Lot, Missing, Qualification, Verdict
from analysis.qualification.sample import Sample
from analysis.qualification.specification import Specification, parse_specification
from analysis.qualification.summaries import failure_rate, summarise
from analysis.qualification.validity import is_humidity_test, judge_validity
from analysis.sources.paths import Paths, find_files, is_run
from analysis.sources.run_file import read_run
from analysis.tables import TableLayout
from analysis.tables.readings import SAME_HOURS
from analysis.wording import count, listed, name_devices, number, quoted


def own_specification(paths: Paths) -> Specification | None:
    """The one that these runs knew, if they are all runs and knew the same."""
    files = find_files(paths)
    texts = {read_run(path).provenance.specification if is_run(path) else "" for path in files}
    if len(texts) > 1 or not (text := texts.pop()):
        return None
    return parse_specification(text, "the run's own specification")


def qualify(
    paths: Paths,
    specification: Specification,
    *,
    layout: TableLayout | None = None,
    hours: Sequence[float] | None = None,
) -> Qualification:
    """Judge run files (or their folders) and tables. `hours` gives each table's, where they hold none."""
    layout = layout or TableLayout()
    sample = _gather(paths, specification, layout if hours is None else replace(layout, hours=hours))
    means = _means(sample, specification)
    everyone = judge_devices(sample, specification, means)
    if not (devices := [judged for judged in everyone if judged.device.role == "stressed"]):
        raise InputError(
            f"{sample.sources[0]} holds only controls and empty sockets, so there is nothing to judge."
        )
    by_lot: dict[str, list[Judged]] = {}
    for judged in devices:
        by_lot.setdefault(judged.device.lot, []).append(judged)

    _find_doubts(sample, specification, means, everyone, by_lot)
    warnings = [*sample.warnings, *apply_decisions(devices, sample.doubts, specification)]
    warnings += _cautions(everyone, specification, means)
    # A doubt about some devices cannot matter if the lots would pass even with all of those failed.
    groups = [devices, *by_lot.values()]
    if all(
        sum(d.failed or bool(d.doubts) for d in group) <= _allowed(group, specification) for group in groups
    ):
        for judged in devices:
            judged.doubts = []
    doubted = list(list_doubts(sample.doubts, everyone, specification))
    in_doubt: set[Verdict] = {"incomplete" for each in doubted if each.state == "open" and not each.devices}
    lots = [_count(name, members, specification, in_doubt) for name, members in by_lot.items()]

    summarised: dict[str | None, list[Judged]] = {None: devices}
    summarised |= {name: members for name, members in by_lot.items() if len(lots) > 1}
    counted = {lot: [d.index for d in members if d.is_in_statistics] for lot, members in summarised.items()}
    departures, figures, unproven = judge_validity(sample, specification, lots)
    return Qualification(
        specification,
        sample,
        _count("", devices, specification, {lot.verdict for lot in lots}),
        lots,
        [finding for judged in devices for finding in judged.failures],
        [finding for judged in devices for finding in judged.too_near],
        [
            Missing(d.device.name, d.device.lot, d.missing, not (d.gap or d.unsettled))
            for d in devices
            if d.missing
        ],
        [
            summarise(rule, sample.columns[rule.name].unit, lot, means[rule.name], members)
            for rule in specification.parameter
            for lot, members in counted.items()
        ],
        {name: each.basis for name, each in means.items() if each.basis},
        failure_rate(specification.fit, devices)
        if sample.time_unit == "h" and not is_humidity_test(sample, specification.test)
        else None,
        departures,
        figures,
        unproven,
        list(dict.fromkeys(warnings)),
        list(list_flags(everyone)),
        entries_to_settle(devices, doubted),
        doubted,
    )


def _gather(paths: Paths, specification: Specification, layout: TableLayout) -> Sample:
    files = find_files(paths)
    runs = [path for path in files if is_run(path)]
    if not runs:
        return sample_of_tables(files, specification, layout)
    if len(runs) < len(files):
        raise InputError("Give run files or tables, not both. `rig measure --table` adds a table to a run.")
    if layout.hours is not None or layout.lots is not None:
        raise InputError("--hours and --lots are for tables. A run file knows its own.")
    from analysis.qualification.from_runs import sample_of_runs  # It loads pandas, which tables do not need.

    return sample_of_runs(runs, specification, layout)


def _means(sample: Sample, specification: Specification) -> dict[str, Means]:
    is_control = np.array([device.role == "control" for device in sample.devices], dtype=bool)
    end_hours = np.array([device.end_hours for device in sample.devices])
    for rule in specification.parameter:
        conventions.settle_sign(rule, sample)
        conventions.settle_unit(rule, sample)
    return {rule.name: find_means(rule, sample, is_control, end_hours) for rule in specification.parameter}


def _find_doubts(
    sample: Sample,
    specification: Specification,
    means: dict[str, Means],
    everyone: list[Judged],
    by_lot: dict[str, list[Judged]],
) -> None:
    """Adds to the doubts that the files brought with them, and tells each device of its own."""
    for rule in specification.parameter:
        conventions.doubt_sign(rule, sample)
        doubts.doubt_bounds(rule, sample)
        doubts.doubt_first_bounds(rule, sample)
        doubts.doubt_renamed(rule, sample)
        doubts.doubt_set_aside(rule, sample, means[rule.name])
        doubts.doubt_repeats(rule, sample)
        left_out.doubt_rows(rule, sample, means[rule.name])
        left_out.doubt_title_units(rule, sample, means[rule.name])
    for doubt in sample.doubts:
        for index in doubt.concerns:
            everyone[index].doubts.append(doubt)
    doubt_copies(sample, means)
    for lot, members in by_lot.items() if not sample.runs else ():
        doubts.doubt_pairing(
            specification.parameter, sample, means, lot, [judged.index for judged in members]
        )
    doubts.doubt_controls(sample, everyone)
    doubts.doubt_sample(sample, specification.test, {lot: len(members) for lot, members in by_lot.items()})


def _allowed(devices: list[Judged], specification: Specification) -> int:
    if specification.max_defective_pct is None:
        return specification.accept_failures or 0
    share = round(specification.max_defective_pct * sum(not d.discounted for d in devices) / 100, 9)
    return math.ceil(share) if specification.round_up else math.floor(share)


def _count(name: str, devices: list[Judged], specification: Specification, parts: set[Verdict]) -> Lot:
    """The one rule that gives a verdict. It holds for each lot, and for all of them together.

    `parts` are the verdicts that this one cannot be better than: its lots', or that of an open doubt.
    """
    failed, discounted = sum(d.failed for d in devices), sum(d.discounted for d in devices)
    incomplete, allowed = sum(bool(d.missing) for d in devices), _allowed(devices, specification)
    verdict: Verdict = "pass"
    if failed > allowed or "fail" in parts:
        verdict = "fail"
    elif incomplete or failed + discounted == len(devices) or "incomplete" in parts:
        verdict = "incomplete"
    times = sorted({hours for judged in devices for hours in judged.times})
    return Lot(name, verdict, len(devices), failed, allowed, discounted, incomplete, times)


def _cautions(everyone: list[Judged], specification: Specification, means: dict[str, Means]) -> list[str]:
    cautions, rules = [], specification.parameter
    stressed = [judged for judged in everyone if judged.device.role == "stressed"]
    if moved := [d.device.name for d in everyone if d.device.role == "control" and d.failures]:
        cautions.append(f"The rules are broken by unstressed {name_devices(moved)}. Check the measurement.")
    repeated = {
        index for each in means.values() for index in each.groups.device[each.groups.count > 1].tolist()
    }
    if repeated := repeated & {judged.index for judged in stressed}:
        cautions.append(
            f"Several readings at one time, of {count(len(repeated), 'device')}, were judged by their mean. "
            "If they are of different devices, give each its own name or lot."
        )
    zero = {f.parameter: None for d in stressed for f in d.failures if f.first == 0 and f.limit == 0}
    if zero:
        cautions.append(
            f"A first reading of 0 leaves {quoted(map(str, zero))} no room to change. "
            "Give `ratio_max` a `floor`, or `delta_pct` a `delta_abs`."
        )
    if all(rule.min is None and rule.max is None for rule in rules):
        cautions.append("The specification has no absolute limits, so the data sheet's were not applied.")
    return cautions + _gaps(everyone, means)


def _gaps(everyone: list[Judged], means: dict[str, Means]) -> list[str]:
    """Read-outs between the first and the last at which a device that passes lacks a reading."""
    devices = [judged for judged in everyone if judged.device.role == "stressed"]
    readouts = [0.0]
    for hours in sorted({hours for judged in devices for hours in judged.times}):
        readouts += [hours] * (SAME_HOURS * hours > readouts[-1])
    passes = np.zeros(len(everyone), dtype=bool)
    passes[[d.index for d in devices if not (d.failures or d.gap or d.discounted)]] = True
    absent: dict[tuple[int, int], list[str]] = {}
    for name, own in means.items():
        is_read = np.zeros((len(everyone), len(readouts)), dtype=bool)
        is_read[own.groups.device, np.searchsorted(readouts, own.groups.hours, side="right") - 1] = True
        is_read_later = np.logical_or.accumulate(is_read[:, ::-1], axis=1)[:, ::-1]
        for index, readout in np.argwhere(passes[:, None] & is_read_later & ~is_read).tolist():
            absent.setdefault((index, readout), []).append(name)
    several_lots = len({judged.device.lot for judged in devices}) > 1
    gaps: dict[tuple[float, str, str], list[str]] = {}
    for (index, readout), names in sorted(absent.items()):
        device = everyone[index].device
        lot = f" in lot {device.lot}" if several_lots and device.lot else ""
        gaps.setdefault((readouts[readout], lot, listed(names)), []).append(device.name)
    return [
        f"At {number(hours, 4)} h there is no {names} of {name_devices(lacking)}{lot}, "
        "so a failure then would not show."
        for (hours, lot, names), lacking in sorted(gaps.items())
    ]

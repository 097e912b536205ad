"""From files and a specification to the verdict."""

import math
from collections.abc import Sequence

from analysis.errors import InputError
from analysis.qualification.copies import copy_warnings
from analysis.qualification.decisions import apply_decisions, entries_to_settle, list_flags
from analysis.qualification.device_verdict import Judged, judge_device
from analysis.qualification.from_runs import add_runs
from analysis.qualification.from_tables import add_tables
from analysis.qualification.results import Lot, Missing, Qualification, Verdict
from analysis.qualification.sample import Sample
from analysis.qualification.scatter import Scatter, find_scatter
from analysis.qualification.sheet import SAME_HOURS
from analysis.qualification.specification import Specification, parse_specification
from analysis.qualification.summaries import failure_rate, summarise
from analysis.qualification.validity import judge_validity
from analysis.sources.measurements import Paths, find_files, is_run
from analysis.sources.run_file import read_run
from analysis.tables import TableLayout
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
    sample = _gather(paths, specification, layout, hours)
    scatter = {rule.name: find_scatter(rule, sample.devices) for rule in specification.parameter}
    everyone = [judge_device(device, specification, scatter, sample.units) for device in sample.devices]
    if not (devices := [judged for judged in everyone if judged.device.role == "stressed"]):
        raise InputError(
            f"{sample.sources[0]} holds only controls and empty sockets, so there is nothing to judge."
        )
    warnings = [
        *sample.warnings,
        *apply_decisions(devices, specification),
        *_cautions(everyone, specification),
    ]

    by_lot: dict[str, list[Judged]] = {}
    for judged in devices:
        by_lot.setdefault(judged.device.lot, []).append(judged)
    lots = [_count(name, members, specification) for name, members in by_lot.items()]
    groups: dict[str | None, list[Judged]] = {None: devices}
    groups |= {name: members for name, members in by_lot.items() if len(lots) > 1}
    departures, figures, unproven = judge_validity(sample, specification, lots)
    return Qualification(
        specification,
        sample,
        _count("", devices, specification, {lot.verdict for lot in lots}),
        lots,
        [finding for judged in devices for finding in judged.failures],
        [finding for judged in devices for finding in judged.too_near],
        [Missing(d.device.name, d.device.lot, d.missing) for d in devices if d.missing],
        [
            summarise(rule, sample.units.get(rule.name, rule.unit or ""), lot, members)
            for rule in specification.parameter
            for lot, members in groups.items()
        ],
        {name: basis for name, each in scatter.items() if (basis := _uncertainty_basis(name, each, sample))},
        failure_rate(specification.fit, devices),
        departures,
        figures,
        unproven,
        list(dict.fromkeys(warnings)),
        list(list_flags(everyone)),
        entries_to_settle(devices),
    )


def _gather(
    paths: Paths, specification: Specification, layout: TableLayout | None, hours: Sequence[float] | None
) -> Sample:
    sample = Sample(find_files(paths))
    runs = [path for path in sample.sources if is_run(path)]
    if not runs:
        add_tables(sample, sample.sources, specification, layout, hours)
    elif len(runs) < len(sample.sources):
        raise InputError("Give run files or tables, not both. `rig measure --table` adds a table to a run.")
    elif hours is not None:
        raise InputError("--hours is for tables. A run file knows its own.")
    else:
        add_runs(sample, runs, specification)
    return sample


def _count(
    name: str, devices: list[Judged], specification: Specification, parts: set[Verdict] | None = None
) -> Lot:
    """The acceptance holds for each lot, and for all of them together."""
    failed, discounted = sum(d.failed for d in devices), sum(d.discounted for d in devices)
    incomplete, allowed = sum(bool(d.missing) for d in devices), specification.accept_failures or 0
    if specification.max_defective_pct is not None:
        share = round(specification.max_defective_pct * (len(devices) - discounted) / 100, 9)
        allowed = math.ceil(share) if specification.round_up else math.floor(share)
    verdict: Verdict = "pass"
    if failed > allowed or "fail" in (parts or ()):
        verdict = "fail"
    elif incomplete or failed + discounted == len(devices) or "incomplete" in (parts or ()):
        verdict = "incomplete"
    times = sorted({hours for judged in devices for hours in judged.times})
    return Lot(name, verdict, len(devices), failed, allowed, discounted, incomplete, times)


def _uncertainty_basis(name: str, scatter: Scatter, sample: Sample) -> str:
    taken = [repeats for device in sample.devices for repeats in device.readings[name].values()]
    known = {
        "repeated closings of the relay": any(
            math.isfinite(one.uncertainty) for each in taken for one in each
        ),
        "repeated readings": any(len(repeats) > 1 for repeats in taken),
        "controls": math.isfinite(scatter.of_controls),
    }
    return " and ".join(basis for basis, applies in known.items() if applies)


def _cautions(everyone: list[Judged], specification: Specification) -> list[str]:
    cautions, rules = [], specification.parameter
    stressed = [judged for judged in everyone if judged.device.role == "stressed"]
    if moved := [d.device.name for d in everyone if d.device.role == "control" and d.failures]:
        cautions.append(f"The rules are broken by unstressed {name_devices(moved)}. Check the measurement.")
    if repeated := sum(
        any(len(r) > 1 for s in d.device.readings.values() for r in s.values()) for d in stressed
    ):
        cautions.append(
            f"Several readings at one time, of {count(repeated, 'device')}, were judged by their mean. "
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
    return cautions + _copies(stressed) + _gaps(stressed)


def _copies(devices: list[Judged]) -> list[str]:
    return copy_warnings(
        (judged.device.lot, name, hours, judged.device.name, reading.value)
        for judged in devices
        for name, series in judged.series.items()
        for hours, reading in series.items()
    )


def _gaps(devices: list[Judged]) -> list[str]:
    """Read-outs between the first and the last at which a device that passes lacks a reading."""
    starts: dict[float, float] = {}
    start = 0.0
    for hours in sorted({hours for judged in devices for hours in judged.times}):
        starts[hours] = start = hours if SAME_HOURS * hours > start else start
    readouts, several_lots = set(starts.values()), len({judged.device.lot for judged in devices}) > 1
    gaps: dict[tuple[float, str, str], list[str]] = {}
    for judged in devices:
        if judged.failures or judged.gap or judged.discounted:
            continue
        read = {name: {starts[hours] for hours in series} for name, series in judged.series.items()}
        lot = f" in lot {judged.device.lot}" if several_lots and judged.device.lot else ""
        for hours in readouts:
            if names := listed(name for name, own in read.items() if hours not in own and hours < max(own)):
                gaps.setdefault((hours, lot, names), []).append(judged.device.name)
    return [
        f"At {number(hours, 4)} h there is no {names} of {name_devices(lacking)}{lot}, "
        "so a failure then would not show."
        for (hours, lot, names), lacking in sorted(gaps.items())
    ]

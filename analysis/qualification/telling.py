"""A qualification in words and rows of text, which the terminal and the report both show."""

import math
from typing import NamedTuple

from analysis.qualification.results import (
    Doubted,
    Finding,
    Flagged,
    FlagState,
    Lot,
    Qualification,
    Statistics,
)
from analysis.qualification.specification import Parameter
from analysis.qualification.understood import ASSUMED, understood
from analysis.qualification.validity import is_humidity_test
from analysis.sources.flags import meaning_of
from analysis.sources.run_stress import HUMIDITY_IS_NOT_MODELLED, bias_of, steps_of
from analysis.wording import UNKNOWN, count, fixed, labelled, listed, moment, name_devices, number, rough

NO_CONFORMITY = "These figures were applied. This does not show conformity with any standard."
HOW_TO_SETTLE = (
    "To accept these on the record, add the lines below to the specification, fill in each reason and name, "
    "and judge the lot again. [[settle]] keeps a device in the sample, and [[discount]] with its `device` "
    "takes it out. Where [[discount]] is shown, the device cannot pass even if its flag is accepted."
)
_MOST_DOUBTS_AT_THE_TOP = 4
_FLAG_STATES: dict[FlagState, str] = {
    "noted": "Not needed",
    "unsettled": "NOT SETTLED",
    "settled": "Kept in the sample",
    "discounted": "Discounted",
    "failed": "Not needed: it failed",
}
_RULES = {
    "min": "min {}",
    "max": "max {}",
    "delta_pct": "change ±{} %",
    "delta_abs": "change ±{}",
    "ratio_max": "ratio {}",
}


class Rows(NamedTuple):
    head: list[str]
    rows: list[list[str]]
    numeric: tuple[int, ...] = ()


def headline(result: Qualification) -> str:
    pooled = result.pooled
    text = f"{result.verdict.capitalize()}: {pooled.failed} of {count(pooled.tested, 'device')} failed"
    if pooled.incomplete:
        text += f", and {pooled.incomplete} cannot be judged"
    if doubts := {each.doubt for each in result.doubts if each.state == "open"}:
        text += f"; {count(len(doubts), 'doubt')} {'is' if len(doubts) == 1 else 'are'} open"
    if result.departures:
        text += f", with {count(len(result.departures), 'deviation')} from the method"
    return f"{text}."


def _doubt_sentence(result: Qualification, doubt: Doubted) -> str:
    several_lots = len(result.lots) > 1
    names = [each["device"] + f" of lot {each['lot'] or UNKNOWN}" * several_lots for each in doubt.devices]
    text = f"{name_devices(names)}: {doubt.message}" if names else doubt.message
    starts_with_a_name = not names and not text.startswith(("the ", "in ", "each ", "every "))
    return f"{text if starts_with_a_name else text[0].upper() + text[1:]}."


def open_doubts(result: Qualification) -> list[str]:
    """The verdict's first lines: what is in doubt, and what settles it."""
    found = [each for each in result.doubts if each.state == "open"]
    shown = found[:_MOST_DOUBTS_AT_THE_TOP]
    said = [f"In doubt: {_doubt_sentence(result, each)} {each.remedy}" for each in shown]
    return said + [f"The section Doubts lists {len(found) - len(shown)} more."] * (len(found) > len(shown))


def are_all_at_the_top(result: Qualification) -> bool:
    return len(result.doubts) <= _MOST_DOUBTS_AT_THE_TOP and all(
        each.state == "open" for each in result.doubts
    )


def doubts(result: Qualification) -> Rows:
    def row(each: Doubted) -> list[str]:
        state = {"open": f"OPEN. {each.remedy}", "harmless": "It cannot change the verdict."}.get(each.state)
        settled = "Settled: {reason} ({by})".format(**each.decision) if each.decision else ""
        return [each.doubt, _doubt_sentence(result, each), state or settled]

    ordered = sorted(result.doubts, key=lambda each: ("open", "settled", "harmless").index(each.state))
    return Rows(["Doubt", "What was found", "State"], [row(each) for each in ordered])


def unit_origin(source: str) -> str:
    return "not stated, so assumed" if source == ASSUMED else f"from {source}"


def files(result: Qualification) -> list[tuple[str, Rows, list[str]]]:
    """For each file: a sentence, a row for each parameter, and what was left out."""
    told = []
    for file in understood(result.sample):
        read = f"{listed(map(number, file.hours), 6) or UNKNOWN} {result.sample.time_unit}"
        lots = f" of lot{'s' * (len(file.lots) > 1)} {listed(file.lots)}" * bool(file.lots)
        named = f", named by {file.device_source}" * bool(file.device_source)
        devices = f"{count(file.devices, 'device')}{lots}{named}"
        line = f"{file.file}: read at {read} (from {file.hours_source}); {devices}."
        rows = [[each.name, each.column, each.unit, each.unit_source] for each in file.parameters]
        left_out = [f"Not used: {listed(file.unused_columns, 20)}."] * bool(file.unused_columns)
        left_out += [note[0].upper() + note[1:] for note in file.notes]
        told.append((line, Rows(["Parameter", "Column", "Unit", "Unit from"], rows), left_out))
    return told


def shifts(result: Qualification) -> Rows:
    rows = []
    for each in sorted(
        result.parameters, key=lambda each: ([*result.sample.columns].index(each.name), each.lot is None)
    ):
        if shift := each.shift:
            lot = (each.lot or UNKNOWN) if each.lot is not None else "All" * (len(result.lots) > 1)
            bounds = UNKNOWN if math.isnan(shift.low) else f"{_signed(shift.low)} to {_signed(shift.high)}"
            name = labelled(each.name, each.unit)
            rows.append([name, lot, str(shift.count), _signed(shift.mean), bounds, _signed(shift.pct)])
    return Rows(
        ["Parameter", "Lot", "Devices", "Mean shift", "95 % interval", "Shift, %"], rows, (2, 3, 4, 5)
    )


def sentences(result: Qualification) -> list[str]:
    specification, pooled = result.specification, result.pooled
    title = f"“{specification.title}”" if specification.title else specification.origin
    allows = count(pooled.allowed, "failure") if pooled.allowed else "no failure"
    if specification.max_defective_pct is not None:
        allows = f"{specification.max_defective_pct:g} % defective" + ", rounded up" * specification.round_up
    each = " in each lot and in all together" * (len(result.lots) > 1 and allows != "no failure")
    said = [f"Judged against {title}, which allows {allows}{each}."]
    said += [specification.source.rstrip(".") + "."] if specification.source else []
    if pooled.discounted:
        said.append(f"Discounted and not counted: {count(pooled.discounted, 'device')}.")
    said += _about_flags(result)
    if people := dict.fromkeys(each.decision["by"] for each in result.doubts if each.decision):
        said.append(f"Doubts were settled on the record by {listed(people)}.")
    if near := {(each.lot, each.device) for each in result.too_near}:
        said.append(f"Too near a limit to call, and counted as measured: {count(len(near), 'device')}.")
    for role, words in (("control", "Unstressed controls"), ("empty", "Empty sockets")):
        if names := result.left_out(role):
            said.append(f"{words}, left out: {listed(names)}.")
    return said


def offers_lines_to_settle(result: Qualification) -> bool:
    """Not for a lot that has failed, because settling would not let it pass."""
    return bool(result.to_settle) and result.verdict != "fail"


def _about_flags(result: Qualification) -> list[str]:
    def named(found: list[Flagged]) -> str:
        several_lots = len(result.lots) > 1
        names = (
            f"{each.device} of lot {each.lot or UNKNOWN}" if several_lots else each.device for each in found
        )
        return name_devices(dict.fromkeys(names))

    said = []
    if settled := [each for each in result.flags if each.state == "settled"]:
        said.append(f"Flagged, but settled and kept in the sample: {named(settled)}.")
    unsettled = [each for each in result.flags if each.state == "unsettled"]
    for kind in dict.fromkeys(each.kind for each in unsettled):
        whom = named([each for each in unsettled if each.kind == kind])
        said.append(f"Flagged and not settled: {whom}. {meaning_of(kind).meaning}")
    if unsettled and offers_lines_to_settle(result):
        said.append(
            "The lot cannot pass until the specification has a [[settle]] or [[discount]] entry for each "
            "such device. The section To settle gives the lines to add."
        )
    return said


def flags(result: Qualification) -> Rows:
    def row(each: Flagged) -> list[str]:
        decision = ": {reason} ({by})".format(**each.decision) if each.decision else ""
        return [
            each.lot if len(result.lots) > 1 else "",
            each.device,
            meaning_of(each.kind).title.capitalize(),
            UNKNOWN if each.time_utc is None else moment(each.time_utc).replace("\u00a0", " "),
            number(each.hours, 4),
            each.message,
            _FLAG_STATES[each.state] + decision,
        ]

    # Those that wait for a decision come first, and those that need none come last.
    ordered = sorted(result.flags, key=lambda each: (each.state != "unsettled", each.state == "noted"))
    head = ["Lot", "Device", "Flag", "UTC", "Hours", "Message", "Settlement"]
    return Rows(head, [row(each) for each in ordered], (4,))


def fit_sentence(result: Qualification) -> str:
    if result.sample.time_unit != "h":
        return f"The test is counted in {result.sample.time_unit}, so there is no failure rate in FIT."
    if is_humidity_test(result.sample, result.specification.test):
        return f"No failure rate in FIT is given, because {HUMIDITY_IS_NOT_MODELLED}."
    if (fit := result.fit) is None:
        return "No device is known to have been good under stress, so the failure rate has no bound."
    evidence = f"{count(fit.failures, 'failure')} in {number(fit.device_hours)} device-hours"
    bound = f"At most {rough(fit.fit)} FIT with {fit.confidence_pct:g} % confidence"
    if fit.use_temperature_c is None:
        return (
            f"{bound} at the stress itself, from {evidence}, if the rate is constant. The stress "
            "temperature is not stated, so there is no bound for service."
        )
    runs = result.sample.runs.values()
    if result.specification.test.bias == "none" or any(bias_of(run) == "none" for run in runs):
        bound += " in storage without bias"
    on_average = " on average over the steps" * any(len(steps_of(run)) > 1 for run in runs)
    return (
        f"{bound} at {fit.use_temperature_c:g} °C, from {evidence} at "
        f"{number(fit.stress_temperature_c)} °C{on_average}. "
        f"It assumes a constant rate and Ea = {fit.ea_ev:g} eV, a factor of {rough(fit.acceleration)}, "
        "and takes no credit for the voltage."
    )


def decision_rule(result: Qualification) -> str:
    rule = "Each reading is compared with its limit as measured, at every read-out; one at the limit passes."
    if any(
        math.isfinite(gain) for run in result.sample.runs.values() for gain in run.readouts.reference_gain
    ):
        rule += " U_CE,sat is corrected by the reference resistor."
    by_basis: dict[str, list[str]] = {}
    for name, basis in result.uncertainty.items():
        by_basis.setdefault(basis, []).append(name)
    for basis, names in by_basis.items():
        rule += f" The uncertainty of {listed(names)} is known from {basis}."
    if by_basis:
        factor = result.specification.coverage_factor
        rule += f" Within {factor:g} standard uncertainties of a limit, a device is too near to call."
    if unknown := [
        each.name for each in result.specification.parameter if each.name not in result.uncertainty
    ]:
        rule += f" Without repeats or controls, the uncertainty of {listed(unknown)} is unknown."
    return rule


def lots(result: Qualification) -> Rows:
    def row(name: str, lot: Lot) -> list[str]:
        times = list(
            dict.fromkeys(number(round(hours) if hours >= 10 else hours) for hours in lot.readout_hours)
        )
        read = "/".join(times if len(times) < 8 else [*times[:2], "…", times[-1]]).replace(",", "")
        others = (str(each or "") for each in (lot.discounted, lot.incomplete))
        return [
            name,
            read,
            str(lot.tested),
            str(lot.failed),
            str(lot.allowed),
            *others,
            lot.verdict.capitalize(),
        ]

    rows = [row(lot.lot or (UNKNOWN if len(result.lots) > 1 else ""), lot) for lot in result.lots]
    rows += [row("All", result.pooled)] if len(rows) > 1 else []
    head = [
        "Lot",
        f"Read at, {result.sample.time_unit}",
        "Tested",
        "Failed",
        "Allowed",
        "Discounted",
        "Not judged",
        "Verdict",
    ]
    return Rows(head, rows, (2, 3, 4, 5, 6))


def limits(rule: Parameter, unit: str) -> str:
    def amount(value: float) -> str:
        return f"{number(value, 6)}\u00a0{unit}".strip()

    parts = [
        f"{sign}\u00a0{amount(value)}"
        for sign, value in (("≥", rule.min), ("≤", rule.max))
        if value is not None
    ]
    deltas = [f"±{rule.delta_pct:g}\u00a0%"] if rule.delta_pct else []
    deltas += [f"±{amount(rule.delta_abs)}"] if rule.delta_abs else []
    parts += (
        ["change within " + " or ".join(deltas) + ", whichever is greater" * (len(deltas) > 1)]
        if deltas
        else []
    )
    if rule.ratio_max:
        base = "its first reading"
        base = f"the greater of {base} and {amount(rule.floor)}" if rule.floor else base
        parts.append(f"at most {rule.ratio_max:g} times {base}")
    return "; ".join(parts) or "no limits"


def statistics(result: Qualification, parameter: str, by_lot: bool) -> Rows:
    def cells(each: Statistics | None) -> list[str]:
        if each is None:
            return ["0", *[UNKNOWN] * 4, ""]
        values = [number(value, 4) for value in (each.min, each.max, each.mean)]
        return [
            str(each.count),
            *values,
            number(each.deviation),
            "" if math.isnan(each.cpk) else fixed(each.cpk, 2),
        ]

    rows = []
    found = [each for each in result.parameters if each.name == parameter and (by_lot or each.lot is None)]
    for each in [*found[1:], found[0]]:
        lot = (each.lot or UNKNOWN) if each.lot is not None else "All" * (len(found) > 1)
        change = "" if each.greatest_change is None else _signed(each.greatest_change)
        share = "" if each.greatest_change_pct is None else _signed(each.greatest_change_pct)
        rows += [
            [lot, "Before", *cells(each.before), "", ""],
            ["", "After", *cells(each.after), change, share],
        ]
    head = ["Lot", "", "Read", "Min", "Max", "Mean", "Std. dev.", "Cpk", "Greatest change", "Greatest, %"]
    return Rows(head, rows, tuple(range(2, 10)))


def _signed(value: float) -> str:
    return "+" * (value > 0) + number(value)


def findings(result: Qualification, found: list[Finding]) -> Rows:
    rules = {rule.name: rule for rule in result.specification.parameter}
    serials = {(device.lot, device.name): device.serial for device in result.sample.devices}

    def row(each: Finding) -> list[str]:
        rule = f"trip: {each.cause}"
        if each.parameter is not None:
            rule = (
                _RULES[each.rule]
                .format(number(getattr(rules[each.parameter], each.rule), 6))
                .replace(" ", "\u00a0")
            )
        values = [
            "" if value is None else "over range" if math.isinf(value) else number(value, 5)
            for value in (each.first, each.value, each.limit)
        ]
        spread = (
            number(each.uncertainty * result.specification.coverage_factor, 2) if each.uncertainty else ""
        )
        return [
            each.lot if len(result.lots) > 1 else "",
            each.device + (f" ({serial})" if (serial := serials[each.lot, each.device]) else ""),
            number(each.hours, 4),
            ", ".join(filter(None, (each.parameter, each.unit))),
            *values,
            spread,
            rule,
            "{reason} ({by})".format(**each.discounted) if each.discounted else "",
        ]

    when = "Hours" if result.sample.time_unit == "h" else "Cycles"
    head = ["Lot", "Device", when, "Parameter", "First", "Read", "Limit", "±", "Rule", "Discounted"]
    return Rows(head, [row(each) for each in found], (2, 4, 5, 6, 7))


def missing(result: Qualification) -> list[str]:
    groups: dict[tuple[str, str], list[str]] = {}
    for each in result.missing:
        if not each.in_doubt:
            groups.setdefault((each.lot, each.reason), []).append(each.device)
    return [
        (f"Lot {lot or UNKNOWN}, d" if len(result.lots) > 1 else "D")
        + f"{name_devices(names)[1:]}: {reason}."
        for (lot, reason), names in groups.items()
    ]


def departures(result: Qualification) -> Rows:
    rows = [
        [each.run, "" if each.stress_hours is None else number(each.stress_hours, 4), each.message]
        for each in result.departures
    ]
    return Rows(["Run", "From, h", "Deviation"], rows, (1,))


def validity_remarks(result: Qualification) -> list[str]:
    if not result.sample.runs:
        return ["A table holds no record of the stress, so its conditions were not judged."]
    return ["The run's record shows no deviation."] * (not result.departures) + result.unproven


def figures(result: Qualification) -> Rows:
    rows, source = [], ""
    for each in sorted(result.figures, key=lambda each: each.source):
        rows.append([each.name, each.value, "The same" if each.source == source else each.source])
        source = each.source
    return Rows(["Figure", "Applied", "From"], rows)

"""One device against the specification."""

import math
from dataclasses import dataclass, field, replace

from analysis.qualification.results import Finding
from analysis.qualification.rules import Check, Measured, checks
from analysis.qualification.sample import Device
from analysis.qualification.scatter import Scatter
from analysis.qualification.specification import Discount, Parameter, Settle, Specification
from analysis.sources.flags import meaning_of
from analysis.wording import listed, number

_CLOCK_SLACK = 0.999
ENOUGH_OF_THE_RUN = 0.99
"""A device that has this share of its run's stress hours is not short of hours."""
# Readings further apart than this share of their size are no repeats of one measurement.
_REPEATS_AGREE = 0.1


@dataclass
class Judged:
    device: Device
    series: dict[str, dict[float, Measured]]
    failures: list[Finding] = field(default_factory=list)
    too_near: list[Finding] = field(default_factory=list)
    gap: str = ""
    """What its readings or its stress lack. Settling a flag does not excuse it."""
    decision: Discount | Settle | None = None

    @property
    def discounted(self) -> bool:
        return isinstance(self.decision, Discount)

    @property
    def serious_flags(self) -> list[str]:
        """The kinds of its flags that must be settled."""
        return [flag.kind for flag in self.device.flags if meaning_of(flag.kind).must_be_settled]

    @property
    def unsettled(self) -> bool:
        return bool(self.serious_flags) and not self.failures and self.decision is None

    @property
    def missing(self) -> str:
        """Why it neither passes nor fails."""
        if self.discounted:
            return ""
        titles = " and ".join(meaning_of(kind).title for kind in self.serious_flags)
        open_flags = f"flagged for {titles}, and not settled" if self.unsettled else ""
        return "; ".join(filter(None, (self.gap, open_flags)))

    @property
    def failed(self) -> bool:
        return bool(self.failures) and not self.discounted

    @property
    def times(self) -> list[float]:
        return sorted({hours for series in self.series.values() for hours in series})

    def last(self, parameter: str) -> Measured | None:
        series = self.series[parameter]
        hours = max(series, default=0.0)
        return series[hours] if hours > 0 and hours >= self.device.end_hours else None

    def discount(self, why: Discount) -> None:
        self.decision, self.too_near = why, []
        self.failures = [replace(f, discounted={"reason": why.reason, "by": why.by}) for f in self.failures]


def judge_device(
    device: Device, specification: Specification, scatter: dict[str, Scatter], units: dict[str, str]
) -> Judged:
    """Every read-out counts: a device that failed at 168 h has failed, however it reads at the end."""
    judged = Judged(device, {name: each.condense(device.readings[name]) for name, each in scatter.items()})
    clearly_failed = device.trip is not None
    for rule in specification.parameter:
        series = judged.series[rule.name]
        broken, near = dict[str, Finding](), dict[str, Finding]()
        for hours, now in series.items():
            first = series.get(0.0) if hours > 0 else None
            for check in checks(rule, first, now):
                is_near = check.is_near(specification.coverage_factor)
                clearly_failed |= check.broken and not is_near
                for found, applies in ((broken, check.broken), (near, is_near)):
                    if applies and check.rule not in found:
                        found[check.rule] = _finding(device, rule, hours, first, now, check, units[rule.name])
        judged.failures += broken.values()
        # Of a rule that fails, the reading to doubt is the one that fails it.
        judged.too_near += [broken.get(key, finding) for key, finding in near.items()]
    if clearly_failed:
        judged.too_near = []
    if device.trip:
        cause = device.trip.cause.replace("_", " ")
        judged.failures.append(Finding(device.name, device.lot, None, device.trip.hours, "trip", cause=cause))
    judged.failures.sort(key=lambda finding: finding.hours)
    if not judged.failures:
        judged.gap = (
            device.obstacle or _what_is_missing(judged, specification) or _doubt(judged, specification)
        )
    return judged


def _finding(
    device: Device,
    rule: Parameter,
    hours: float,
    first: Measured | None,
    now: Measured,
    check: Check,
    unit: str,
) -> Finding:
    return Finding(
        device.name,
        device.lot,
        rule.name,
        hours,
        check.rule,
        first.value if first else None,
        now.value,
        check.limit,
        None if math.isnan(check.uncertainty) else check.uncertainty,
        unit,
        "over range" * math.isinf(now.value),
    )


def _doubt(judged: Judged, specification: Specification) -> str:
    """Why readings that keep the rules may yet hide a failure."""
    for rule in specification.parameter:
        series = judged.series[rule.name]
        if rule.min is None and rule.max and any(now.value < -rule.max < 0 for now in series.values()):
            return (
                f"{rule.name} is negative, and greater in size than max = {rule.max:g}. "
                f"Add its `min` to the specification, such as min = {-rule.max:g}"
            )
        taken = judged.device.readings[rule.name]
        for hours, repeats in sorted(taken.items()):
            firsts = _rivals(taken.get(0.0, []), series.get(0.0)) if hours > 0 else [None]
            pairs = ((first, now) for first in firsts for now in _rivals(repeats, series[hours]))
            if any(check.broken for first, now in pairs if now for check in checks(rule, first, now)):
                return (
                    f"repeated readings of {rule.name} disagree, and one breaks a rule at "
                    f"{number(hours, 4)} h. Keep the true row, or give each device its own name or lot"
                )
    return ""


def _rivals(repeats: list[Measured], mean: Measured | None) -> list[Measured | None]:
    """The mean of repeats that agree; otherwise the least and the greatest."""
    values = [each.value for each in repeats]
    if len(values) < 2 or max(values) - min(values) <= _REPEATS_AGREE * max(map(abs, values)):
        return [mean]
    return [Measured(min(values)), Measured(max(values))]


def _what_is_missing(judged: Judged, specification: Specification) -> str:
    no_first, no_last = [], []
    for rule in specification.parameter:
        first = judged.series[rule.name].get(0.0)
        compares = rule.delta_pct or rule.delta_abs or rule.ratio_max
        if first is None or (compares and math.isinf(first.value)):
            no_first.append(rule.name)
        if judged.last(rule.name) is None:
            no_last.append(rule.name)
    end_hours = judged.device.end_hours
    at_end = f"at {number(end_hours, 4)} h" if end_hours else "after stress"
    gaps = [
        f"no {listed(names)} {when}" for names, when in ((no_first, "at 0 h"), (no_last, at_end)) if names
    ]
    asked, earned = specification.test.stress_hours, end_hours
    if judged.device.credited_hours < end_hours:
        earned = judged.device.credited_hours
    if not gaps and asked and earned < _CLOCK_SLACK * asked:
        return f"stressed for {number(earned, 4)} h of the {asked:g} h asked"
    # Otherwise a specification that states no hours would let a settled device pass with hardly any stress.
    planned = judged.device.planned_hours
    if not gaps and not asked and judged.device.lost_current and earned < ENOUGH_OF_THE_RUN * planned:
        return f"stressed for {number(earned, 4)} h of the run's {planned:g} h"
    return "; ".join(gaps)

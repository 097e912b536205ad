"""Each device against the specification."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from analysis.qualification.means import Groups, Means
from analysis.qualification.results import Finding
from analysis.qualification.rules import Check, checks
from analysis.qualification.sample import Device, Sample
from analysis.qualification.specification import Discount, Settle, Specification
from analysis.sources.flags import meaning_of
from analysis.tables.readings import Doubt, Mask
from analysis.wording import listed, number

_CLOCK_SLACK = 0.999
ENOUGH_OF_THE_RUN = 0.99
"""A device that has this share of its run's stress hours is not short of hours."""


@dataclass
class Judged:
    device: Device
    index: int
    """Among the sample's devices."""
    times: list[float] = field(default_factory=list)
    whole_times: list[float] = field(default_factory=list)
    """Those of its read-outs that hold every parameter that it has."""
    failures: list[Finding] = field(default_factory=list)
    too_near: list[Finding] = field(default_factory=list)
    gap: str = ""
    """What its readings or its stress lack. Settling does not excuse it."""
    doubts: list[Doubt] = field(default_factory=list)
    """Once the decisions are applied, only those that are still open."""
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
        if self.discounted or not (self.gap or self.doubts or self.device.flags):
            return ""
        titles = " and ".join(meaning_of(kind).title for kind in self.serious_flags)
        open_flags = f"flagged for {titles}, and not settled" if self.unsettled else ""
        in_doubt = "; ".join(f"{each.finding}. {each.remedy.rstrip('.')}" for each in self.doubts)
        return "; ".join(filter(None, (self.gap, open_flags))) or in_doubt

    @property
    def failed(self) -> bool:
        return bool(self.failures) and not self.discounted

    @property
    def is_in_statistics(self) -> bool:
        """A good device that no stress reached would make its lot's shift look smaller than it is."""
        had_no_stress = self.device.lost_current and self.device.credited_hours == 0
        return self.failed or not (self.discounted or had_no_stress)

    def discount(self, why: Discount) -> None:
        self.decision, self.too_near = why, []
        self.failures = [replace(f, discounted={"reason": why.reason, "by": why.by}) for f in self.failures]


def judge_devices(sample: Sample, specification: Specification, means: dict[str, Means]) -> list[Judged]:
    """Every read-out counts: a device that failed at 168 h has failed, however it reads at the end."""
    everyone = [Judged(device, index) for index, device in enumerate(sample.devices)]
    clearly_failed = np.array([device.trip is not None for device in sample.devices])
    for rule in specification.parameter:
        own, unit = means[rule.name], sample.columns[rule.name].unit
        for check in checks(rule, own.first, own.now):
            is_near = check.is_near(specification.coverage_factor)
            clearly_failed[own.groups.device[check.broken & ~is_near]] = True
            broken = _findings(sample, rule.name, unit, own, check, check.broken)
            for index, finding in broken.items():
                everyone[index].failures.append(finding)
            for index, finding in _findings(sample, rule.name, unit, own, check, is_near).items():
                # Of a rule that fails, the reading to doubt is the one that fails it.
                everyone[index].too_near.append(broken.get(index, finding))
    _add_times(everyone, means)
    no_first, no_last = _absent_readings(specification, means)
    for judged in everyone:
        device = judged.device
        if clearly_failed[judged.index]:
            judged.too_near = []
        if device.trip:
            cause = device.trip.cause.replace("_", " ")
            judged.failures.append(
                Finding(device.name, device.lot, None, device.trip.hours, "trip", cause=cause)
            )
        judged.failures.sort(key=lambda finding: finding.hours)
        if not judged.failures:
            absent = no_first.get(judged.index, []), no_last.get(judged.index, [])
            judged.gap = device.obstacle or _gap(device, *absent, specification, sample.time_unit)
    return everyone


def _findings(
    sample: Sample, name: str, unit: str, means: Means, check: Check, chosen: Mask
) -> dict[int, Finding]:
    """By device, at the first of its read-outs that is chosen."""

    def known(value: float) -> float | None:
        return None if math.isnan(value) else float(value)

    found: dict[int, Finding] = {}
    for at in np.flatnonzero(chosen).tolist():
        if (index := int(means.groups.device[at])) not in found:
            device, value = sample.devices[index], float(means.now.value[at])
            found[index] = Finding(
                device.name,
                device.lot,
                name,
                float(means.groups.hours[at]),
                check.rule,
                known(means.first.value[at]),
                value,
                float(check.limit[at]),
                known(check.uncertainty[at]),
                unit,
                "over range" * math.isinf(value),
            )
    return found


def _add_times(everyone: list[Judged], means: dict[str, Means]) -> None:
    parameters = np.zeros(len(everyone), dtype=int)
    for each in means.values():
        parameters[each.groups.device] += 1  # Once for each device, however many read-outs it has.
    device = np.concatenate([each.groups.device for each in means.values()])
    visits = Groups.of(device, np.concatenate([each.groups.hours for each in means.values()]))
    is_whole = visits.count == parameters[visits.device]
    for index, hours, whole in zip(
        visits.device.tolist(), visits.hours.tolist(), is_whole.tolist(), strict=True
    ):
        everyone[index].times.append(hours)
        everyone[index].whole_times += [hours] * whole


def _absent_readings(
    specification: Specification, means: dict[str, Means]
) -> tuple[dict[int, list[str]], dict[int, list[str]]]:
    """Device → the parameters that lack a first reading; and the same for the last."""
    no_first, no_last = dict[int, list[str]](), dict[int, list[str]]()
    for rule in specification.parameter:
        own, compares = means[rule.name], bool(rule.delta_pct or rule.delta_abs or rule.ratio_max)
        lacks_first = np.isnan(own.first_of) | (np.isinf(own.first_of) & compares)
        for found, lacking in ((no_first, lacks_first), (no_last, np.isnan(own.last_of))):
            for index in np.flatnonzero(lacking).tolist():
                found.setdefault(index, []).append(rule.name)
    return no_first, no_last


def _gap(
    device: Device, no_first: list[str], no_last: list[str], specification: Specification, unit: str
) -> str:
    if no_first or no_last:
        at_end = f"at {number(device.end_hours, 4)} {unit}" if device.end_hours else "after stress"
        gaps = ((no_first, f"at 0 {unit}"), (no_last, at_end))
        return "; ".join(f"no {listed(names)} {when}" for names, when in gaps if names)
    asked, stressed = specification.test.stress_hours, device.end_hours
    if device.credited_hours < stressed:
        stressed = device.credited_hours
    if asked and unit == "h" and stressed < _CLOCK_SLACK * asked:
        return f"stressed for {number(stressed, 4)} h of the {asked:g} h asked"
    # Otherwise a specification that states no hours would let a settled device pass with hardly any stress.
    if not asked and device.lost_current and stressed < ENOUGH_OF_THE_RUN * device.planned_hours:
        return f"stressed for {number(stressed, 4)} h of the run's {device.planned_hours:g} h"
    return ""

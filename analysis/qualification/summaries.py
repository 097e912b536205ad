"""Figures about the judged devices: each parameter before and after, and the failure rate."""

import math

import numpy as np
from scipy.special import stdtrit

from analysis.qualification.device_verdict import Judged
from analysis.qualification.means import Means
from analysis.qualification.rates import fit_bound, thermal_factor
from analysis.qualification.results import Fit, ParameterSummary, Shift, Statistics
from analysis.qualification.specification import FitBasis, Parameter
from analysis.quantities import Array


def summarise(
    rule: Parameter, unit: str, lot: str | None, means: Means, counted: list[int]
) -> ParameterSummary:
    """Over the `counted` devices, as far as they were read."""
    firsts, lasts = means.first_of[counted], means.last_of[counted]
    paired = np.isfinite(firsts) & np.isfinite(lasts)
    first, changes = firsts[paired], lasts[paired] - firsts[paired]
    shares = 100 * changes[first != 0] / abs(first[first != 0])
    before, after = (_statistics(rule, each[np.isfinite(each)]) for each in (firsts, lasts))
    change, share = (float(each[abs(each).argmax()]) if each.size else None for each in (changes, shares))
    return ParameterSummary(rule.name, lot, unit, before, after, change, share, _shift(first, changes))


def _shift(first: Array, changes: Array) -> Shift | None:
    if not (count := changes.size):
        return None
    mean, size = float(changes.mean()), abs(float(first.mean()))
    half = (
        float(stdtrit(count - 1, 0.975) * changes.std(ddof=1) / math.sqrt(count)) if count > 1 else math.nan
    )
    return Shift(count, mean, mean - half, mean + half, 100 * mean / size if size else math.nan)


def _statistics(rule: Parameter, values: Array) -> Statistics | None:
    if not values.size:
        return None
    mean, spread = float(np.mean(values)), values.max() > values.min()
    deviation = float(np.std(values, ddof=1)) if spread else 0.0 if len(values) > 1 else math.nan
    room = [side * (limit - mean) for side, limit in ((-1, rule.min), (1, rule.max)) if limit is not None]
    cpk = min(room) / (3 * deviation) if room and spread else math.nan
    return Statistics(len(values), float(values.min()), float(values.max()), mean, deviation, cpk)


def failure_rate(basis: FitBasis, devices: list[Judged]) -> Fit | None:
    """A device counts for the hours during which it is known to have been good."""
    counted = [device for device in devices if not device.discounted]
    exposures = [part for device in counted for part in _exposures(device) if part[0] > 0]
    if not exposures:
        return None
    hours, temperatures_c = np.array(exposures).T
    known = not np.isnan(temperatures_c).any()
    factors = [
        thermal_factor(basis.ea_ev, basis.use_temperature_c, each) if known else 1.0
        for each in temperatures_c
    ]
    failures, acceleration = (
        sum(device.failed for device in counted),
        float(np.average(factors, weights=hours)),
    )
    return Fit(
        fit_bound(failures, float(hours.sum()) * acceleration, basis.confidence_pct),
        basis.confidence_pct,
        failures,
        float(hours.sum()),
        acceleration,
        basis.ea_ev,
        basis.use_temperature_c if known else None,
        float(np.average(temperatures_c, weights=hours)) if known else None,
    )


def _exposures(judged: Judged) -> list[tuple[float, float]]:
    """The hours that count, and the temperature at which they were spent."""
    hours, device = _good_hours(judged), judged.device
    by_step = [(step.hours_within(hours), step.temperature_c) for step in device.steps]
    return by_step or [(hours, device.temperature_c)]


def _good_hours(judged: Judged) -> float:
    if judged.doubts:
        return 0.0
    first = judged.failures[0] if judged.failures else None
    times = judged.whole_times if judged.missing else judged.times
    hours = max((at for at in times if first is None or at < first.hours), default=0.0)
    if first and first.rule == "trip" and not math.isnan(judged.device.credited_hours):
        hours = first.hours
    credited = judged.device.credited_hours
    return credited if credited < hours else hours

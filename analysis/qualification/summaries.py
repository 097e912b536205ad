"""Figures about the judged devices: each parameter before and after, and the failure rate."""

import math

import numpy as np

from analysis.qualification.device_verdict import Judged
from analysis.qualification.rates import fit_bound, thermal_factor
from analysis.qualification.results import Fit, ParameterSummary, Statistics
from analysis.qualification.specification import FitBasis, Parameter


def summarise(rule: Parameter, unit: str, lot: str | None, devices: list[Judged]) -> ParameterSummary:
    """Failed devices are in it, as far as they were read; discounted ones are not."""
    ends = [(d.series[rule.name].get(0.0), d.last(rule.name)) for d in devices if not d.discounted]
    values = np.array([[each.value if each else math.nan for each in pair] for pair in ends]).reshape(-1, 2)
    first, last = values[np.isfinite(values).all(axis=1)].T
    shares = 100 * (last - first)[first != 0] / abs(first[first != 0])
    before, after = (_statistics(rule, [v for v in column if math.isfinite(v)]) for column in values.T)
    changes = (max(each.tolist(), key=abs, default=None) for each in (last - first, shares))
    return ParameterSummary(rule.name, lot, unit, before, after, *changes)


def _statistics(rule: Parameter, values: list[float]) -> Statistics | None:
    if not values:
        return None
    mean, spread = float(np.mean(values)), max(values) > min(values)
    deviation = float(np.std(values, ddof=1)) if spread else 0.0 if len(values) > 1 else math.nan
    room = [side * (limit - mean) for side, limit in ((-1, rule.min), (1, rule.max)) if limit is not None]
    cpk = min(room) / (3 * deviation) if room and spread else math.nan
    return Statistics(len(values), float(min(values)), float(max(values)), mean, deviation, cpk)


def failure_rate(basis: FitBasis, devices: list[Judged]) -> Fit | None:
    """A device earns the hours for which it is known to have been sound."""
    counted = [device for device in devices if not device.discounted]
    hours = np.array([_sound_hours(device) for device in counted])
    if not hours.sum() > 0:
        return None
    earning = [device.device.temperature_c for device, own in zip(counted, hours, strict=True) if own > 0]
    hours, known = hours[hours > 0], not np.isnan(earning).any()
    factors = [
        thermal_factor(basis.ea_ev, basis.use_temperature_c, each) if known else 1.0 for each in earning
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
        float(np.average(earning, weights=hours)) if known else None,
    )


def _sound_hours(judged: Judged) -> float:
    first = judged.failures[0] if judged.failures else None
    times = judged.times
    if judged.missing:
        times = [at for at in times if all(at in series for series in judged.series.values() if series)]
    hours = max((at for at in times if first is None or at < first.hours), default=0.0)
    if first and first.rule == "trip" and not math.isnan(judged.device.credited_hours):
        hours = first.hours
    return float(np.fmin(hours, judged.device.credited_hours))

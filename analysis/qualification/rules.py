"""A parameter's rules, applied to one reading. The controller and the verdict share them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from analysis.qualification.names import base_unit, find_parameter, unit_factor
from analysis.qualification.specification import RUN_UNITS, Parameter, Specification

# 2.4 is 20 % above 2.0, whatever binary fractions make of it.
_ROUNDING = 1e-9


class Measured(NamedTuple):
    value: float
    uncertainty: float = math.nan
    """Standard."""


class Check(NamedTuple):
    rule: str
    """The specification's key."""
    limit: float
    """The value at which the reading would just pass."""
    margin: float
    """From the reading to that limit; negative beyond it."""
    uncertainty: float
    """Of the margin."""

    @property
    def broken(self) -> bool:
        return self.margin < 0

    def is_near(self, coverage_factor: float) -> bool:
        return abs(self.margin) < coverage_factor * self.uncertainty


def checks(rule: Parameter, first: Measured | None, now: Measured) -> Iterator[Check]:
    """Without a first reading, only the absolute limits. A reading exactly at a limit passes."""
    first_size = abs(first.value) if first and math.isfinite(first.value) else 0.0

    def check(key: str, limit: float, side: float, limit_uncertainty: float = 0.0) -> Check:
        # Over range is a size, on whichever side of zero the limit lies.
        over = math.isinf(now.value) and key in ("min", "max") and limit != 0
        margin = side * (limit - (math.copysign(math.inf, limit) if over else now.value))
        if abs(margin) <= _ROUNDING * max(abs(limit), first_size):
            margin = 0.0
        return Check(key, limit, margin, math.hypot(now.uncertainty, limit_uncertainty))

    if rule.min is not None:
        yield check("min", rule.min, -1)
    if rule.max is not None:
        yield check("max", rule.max, 1)
    if first is None or not math.isfinite(first.value):
        return
    if math.isinf(now.value) and first.value < 0:
        now = now._replace(value=-math.inf)
    if rule.delta_pct or rule.delta_abs:
        share, side = (rule.delta_pct or 0.0) / 100, math.copysign(1, now.value - first.value)
        if rule.delta_abs and rule.delta_abs >= share * abs(first.value):
            yield check("delta_abs", first.value + side * rule.delta_abs, side, first.uncertainty)
        else:
            gain = 1 + side * math.copysign(share, first.value)
            yield check("delta_pct", first.value * gain, side, first.uncertainty * gain)
    if rule.ratio_max:
        # By size, since a P-channel part's leakage is negative.
        side, floor = math.copysign(1, now.value), rule.floor or 0.0
        scatter = rule.ratio_max * first.uncertainty if abs(first.value) > floor else 0.0
        yield check("ratio_max", side * rule.ratio_max * max(abs(first.value), floor), side, scatter)


def too_near_to_call(
    specification: Specification,
    parameter: str,
    first: float | None,
    now: float,
    first_uncertainty: float,
    now_uncertainty: float,
) -> bool:
    """Whether another measurement could change this device's verdict on this parameter.

    Values and standard uncertainties are in SI units. `first` is None at the baseline itself. False where the
    parameter has no rule, an uncertainty is unknown (NaN), or the device is clearly beyond some limit.
    """
    found: list[Check] = []
    for rule in specification.parameter:
        if find_parameter(rule.name, [parameter]):
            own = find_parameter(parameter, RUN_UNITS)
            unit = rule.unit or (RUN_UNITS[own][1] if own else "")
            factor = unit_factor(base_unit(unit), unit) or 1.0
            before = None if first is None else Measured(first * factor, first_uncertainty * factor)
            found += checks(rule, before, Measured(now * factor, now_uncertainty * factor))
    near = [check for check in found if check.is_near(specification.coverage_factor)]
    return bool(near) and not any(check.broken for check in found if check not in near)

"""Degradation paths, y0 + a·f(t) or y0·exp(a·t), fitted to every device at once by least squares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from analysis.errors import InputError
from analysis.quantities import Array

KINDS = ("sqrt", "linear", "power", "power-own", "log", "saturating", "loglog", "exponential")
_FIXED_SHAPES = {"sqrt": 0.5, "linear": 1.0, "log": np.nan}
EXPONENTS = (0.02, 4.0)
_TIME_CONSTANTS = (1e-4, 1e4)  # In units of the longest time; at the upper end the path is a line.
_GOLDEN = (np.sqrt(5) - 1) / 2


def basis(kind: str, hours: ArrayLike, shape: ArrayLike) -> Array:
    """f(t). The shape is the exponent, or a saturating path's time constant."""
    t, s = np.asarray(hours, dtype=float), np.asarray(shape, dtype=float)
    if kind == "log":
        return np.asarray(np.log1p(t) * np.ones_like(s))
    if kind == "saturating":
        return np.asarray(-np.expm1(-t / s))
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(np.power(t, s))


def path_values(kind: str, hours: ArrayLike, y0: ArrayLike, a: ArrayLike, shape: ArrayLike) -> Array:
    if kind == "exponential":
        with np.errstate(over="ignore"):
            return np.asarray(np.multiply(y0, np.exp(np.multiply(a, hours))), dtype=float)
    return np.asarray(np.add(y0, np.multiply(a, basis(kind, hours, shape))), dtype=float)


@dataclass(frozen=True)
class Panel:
    """The readings of the devices that have two times or more, as flat arrays."""

    devices: NDArray[np.object_]
    index: NDArray[np.intp]
    """For each reading, its place in `devices`. Sorted by this, then by hours."""
    hours: Array
    values: Array
    times: NDArray[np.intp]
    """For each device, how many different times it was read at."""

    @classmethod
    def of(cls, readings: pd.DataFrame) -> "Panel":
        index, names = pd.factorize(readings["device"])
        hours, values = readings["hours"].to_numpy(float), readings["value"].to_numpy(float)
        order = np.lexsort((hours, index))
        order = order[np.isfinite(hours + values)[order]]
        index, hours, values = index[order], hours[order], values[order]
        new_time = (np.diff(index, prepend=-1) != 0) | (np.diff(hours, prepend=-1) != 0)
        times = np.bincount(index[new_time], minlength=len(names))
        enough = times >= 2
        kept, devices = enough[index], np.asarray(names, dtype=object)[enough]
        return cls(devices, (np.cumsum(enough) - 1)[index[kept]], hours[kept], values[kept], times[enough])

    def total(self, per_reading: ArrayLike) -> Array:
        return np.bincount(self.index, per_reading, self.devices.size).astype(float, copy=False)

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        return np.bincount(self.index, minlength=self.devices.size)

    @property
    def last_hours(self) -> Array:
        return self.hours[np.cumsum(self.counts) - 1]


@dataclass(frozen=True)
class PathFit:
    """One path for each device of the panel."""

    kind: str
    panel: Panel
    y0: Array
    a: Array
    shape: Array
    held: NDArray[np.bool_]
    """Where y0 is the reading at t = 0."""
    parameters: int
    """How many numbers were taken from the readings, a held y0 included."""
    own_shape: NDArray[np.bool_] | bool = False
    """Where the shape was fitted to that device's readings alone."""

    def values(self, hours: ArrayLike) -> Array:
        """[time, device]"""
        times = np.atleast_1d(np.asarray(hours, dtype=float))[:, None]
        return path_values(self.kind, times, self.y0, self.a, self.shape)

    def curves(self, hours: ArrayLike) -> pd.DataFrame:
        """The fitted paths: a row for each time, a column for each device."""
        times = pd.Index(np.atleast_1d(np.asarray(hours, dtype=float)), name="hours")
        return pd.DataFrame(self.values(hours), index=times, columns=self.panel.devices)

    @cached_property
    def residuals(self) -> Array:
        panel, i = self.panel, self.panel.index
        return panel.values - path_values(self.kind, panel.hours, self.y0[i], self.a[i], self.shape[i])

    @property
    def residual_sd(self) -> float:
        """NaN when the paths have as many numbers as the readings, and so pass through them all."""
        spare = self.panel.values.size - self.parameters
        return float(np.sqrt(self.residuals @ self.residuals / spare)) if spare > 0 else np.nan

    @property
    def rms_errors(self) -> Array:
        """For each device. NaN where its path has as many numbers as it has readings."""
        counts = self.panel.counts
        has_spare = (counts - self.own_shape > 2) & (counts.sum() > self.parameters)
        return np.where(has_spare, np.sqrt(self.panel.total(self.residuals**2) / counts), np.nan)

    @property
    def start(self) -> Array:
        """Where each device began. A log-log path has no value at t = 0, so its first reading stands in."""
        first = np.cumsum(self.panel.counts) - self.panel.counts
        return self.panel.values[first] if self.kind == "loglog" else self.y0

    @property
    def trend(self) -> Array:
        """1 for a rising path, -1 for a falling one, 0 for a flat one."""
        return np.sign(self.a * self.shape if self.kind == "loglog" else self.a)

    def hours_at(self, level: Array) -> Array:
        """When each path has its level; infinite if never."""
        with np.errstate(all="ignore"):
            needed = (level - self.y0) / self.a
            if self.kind == "exponential":
                hours = needed = np.log(level / self.y0) / self.a
            elif self.kind == "log":
                hours = np.expm1(needed)
            elif self.kind == "saturating":
                hours = -self.shape * np.log1p(-needed)
            else:
                hours = needed ** (1 / self.shape)
        return np.where((needed > 0) & ~np.isnan(hours), hours, np.inf)

    def table(self) -> pd.DataFrame:
        nothing, saturating = np.full(self.a.size, np.nan), self.kind == "saturating"
        return pd.DataFrame(
            {
                "device": self.panel.devices,
                "y0": self.y0,
                "a": self.a,
                "n": nothing if saturating else self.shape,
                "tau_hours": self.shape if saturating else nothing,
                "readings": self.panel.counts,
                "last_hours": self.panel.last_hours,
                "rms_error": self.rms_errors,
            }
        )


def fit_paths(readings: pd.DataFrame, path: str = "sqrt", *, free_y0: bool = False) -> PathFit | None:
    """Fit every device read at two times or more. None if there is none, or too few times for this path."""
    return fit_panel(panel_for(readings, path), path, free_y0)


def panel_for(readings: pd.DataFrame, kind: str) -> Panel:
    if kind not in KINDS:
        raise InputError(
            f"There is no degradation curve {kind!r}. Use one of {', '.join(KINDS)}; analyze also takes auto."
        )
    if kind == "loglog":
        readings = readings[readings["hours"] > 0]
    if kind in ("loglog", "exponential") and (readings["value"] <= 0).any():
        raise InputError(f"The {kind} curve needs values above zero. Use the power curve instead.")
    return Panel.of(readings)


def fit_panel(panel: Panel, kind: str, free_y0: bool, share_shape: bool = False) -> PathFit | None:
    count = panel.devices.size
    if count == 0:
        return None
    if kind == "loglog":
        logs = _Lines(panel, np.log(panel.values), free_y0=True)
        log_a, n, _ = logs.solve(np.log(panel.hours))
        with np.errstate(over="ignore"):
            return PathFit(kind, panel, np.zeros(count), np.exp(log_a), n, logs.held, 2 * count)
    if kind == "exponential":
        logs = _Lines(panel, np.log(panel.values), free_y0)
        log_y0, rate, _ = logs.solve(panel.hours)
        with np.errstate(over="ignore"):
            return PathFit(kind, panel, np.exp(log_y0), rate, np.full(count, np.nan), logs.held, 2 * count)
    lines = _Lines(panel, panel.values, free_y0)
    if kind in _FIXED_SHAPES:
        own = np.zeros(count, dtype=bool)
        shape, shapes_fitted = np.full(count, _FIXED_SHAPES[kind]), 0
    elif panel.times.max() < 3:
        return None
    else:
        own = (panel.times >= 3) & (kind != "power" and not share_shape)
        shape, shapes_fitted = _best_shapes(lines, kind, own), max(int(own.sum()), 1)
    y0, a, _ = lines.solve(basis(kind, panel.hours, shape[panel.index]))
    return PathFit(kind, panel, y0, a, shape, lines.held, 2 * count + shapes_fitted, own)


class _Lines:
    """Straight lines of value on f, one for each device, for any f that is zero at t = 0."""

    def __init__(self, panel: Panel, values: Array, free_y0: bool) -> None:
        self.panel = panel
        at_zero = panel.hours == 0
        self.held = (panel.total(at_zero) > 0) & (not free_y0)
        # A line passes through its pivot: the first reading if held, else the mean of all.
        pivotal = at_zero | ~self.held[panel.index]
        first = values[np.cumsum(panel.counts) - panel.counts]
        # Averaged about the first value, so that a constant device has a slope of exactly zero.
        self._pivot = first + panel.total((values - first[panel.index]) * pivotal) / panel.total(pivotal)
        self._rise = values - self._pivot[panel.index]
        self._squares = panel.total(self._rise**2)

    def solve(self, f: Array) -> tuple[Array, Array, Array]:
        """Intercepts, slopes and sums of squared residuals."""
        panel = self.panel
        centre = np.where(self.held, 0.0, panel.total(f) / panel.counts)
        run = f - centre[panel.index]
        spread, product = panel.total(run * run), panel.total(run * self._rise)
        slope = product / np.where(spread > 0, spread, np.inf)
        return self._pivot - slope * centre, slope, self._squares - slope * product


def _best_shapes(lines: _Lines, kind: str, own: NDArray[np.bool_]) -> Array:
    """Each device's own best shape where `own`, and elsewhere the one that suits the whole lot."""
    panel = lines.panel
    bounds = np.log(np.multiply(_TIME_CONSTANTS, panel.hours.max()) if kind == "saturating" else EXPONENTS)

    def each(log_shape: Array) -> Array:
        return lines.solve(basis(kind, panel.hours, np.exp(log_shape)[panel.index]))[2]

    def pooled(log_shape: Array) -> Array:
        return np.array([lines.solve(basis(kind, panel.hours, np.exp(log_shape)))[2].sum()])

    shared = np.nan if own.all() else _minimise(pooled, bounds, 1)
    return np.exp(np.where(own, _minimise(each, bounds, own.size) if own.any() else np.nan, shared))


def _minimise(cost: Callable[[Array], Array], bounds: Array, count: int) -> Array:
    """Many separate one-dimensional minima in step: a grid, then golden sections."""
    grid = np.linspace(bounds[0], bounds[1], 17)
    best = np.argmin([cost(np.full(count, point)) for point in grid], axis=0)
    near, far = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, grid.size - 1)]
    inner = far - _GOLDEN * (far - near)
    inner_cost = cost(inner)
    for _ in range(30):
        trial = near + _GOLDEN * (far - near)
        trial_cost = cost(trial)
        better = trial_cost < inner_cost
        near, far = np.where(better, inner, trial), np.where(better, far, near)
        inner, inner_cost = np.where(better, trial, inner), np.where(better, trial_cost, inner_cost)
    return np.asarray(inner)

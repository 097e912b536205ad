"""The lot's mean path, with the paper's two error measures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from analysis.fitting.paths import Panel, fit_panel, panel_for, path_values
from analysis.quantities import Array

_MOST_POINTS = 500


@dataclass(frozen=True)
class MeanPath:
    kind: str
    y0: float
    a: float
    shape: float
    points: pd.DataFrame
    """hours, value (the lot's mean), fitted, devices (how many readings are behind the mean)."""
    has_spare_points: bool = True
    """False if the path has as many parameters as points. Its errors are then unknown, and NaN."""

    @property
    def n(self) -> float | None:
        return None if self.kind in ("log", "saturating", "exponential") else self.shape

    @property
    def tau_hours(self) -> float | None:
        return self.shape if self.kind == "saturating" else None

    @property
    def mean_error_pct(self) -> float:
        """Mean absolute relative error of the path against the mean readings."""
        return float(np.abs(self._errors_pct()).mean())

    @property
    def rms_error_pct(self) -> float:
        return float(np.sqrt((self._errors_pct() ** 2).mean()))

    def values(self, hours: ArrayLike) -> Array:
        return path_values(self.kind, hours, self.y0, self.a, self.shape)

    def formula(self) -> str:
        term = {
            "sqrt": "√t",
            "linear": "t",
            "log": "ln(1 + t)",
            "saturating": f"(1 − exp(−t/{self.shape:.4g}))",
        }.get(self.kind, f"t^{self.shape:.3f}")
        if self.kind == "exponential":
            return f"{self.y0:.4g}·exp({self.a:.4g}·t)".replace("(-", "(−")
        if self.kind == "loglog":
            return f"{self.a:.4g}·{term}"
        return f"{self.y0:.4g} {'−' if self.a < 0 else '+'} {abs(self.a):.4g}·{term}"

    def _errors_pct(self) -> Array:
        """A mean of zero, as a table of changes has at t = 0, has no relative error."""
        value, fitted = self.points["value"].to_numpy(), self.points["fitted"].to_numpy()
        known = (value != 0) & self.has_spare_points
        return np.asarray(100 * (fitted[known] / value[known] - 1)) if known.any() else np.array([np.nan])


def fit_mean_path(readings: pd.DataFrame, path: str = "sqrt", *, free_y0: bool = False) -> MeanPath | None:
    """Fit the path to the lot's mean at each read-out. None while no device has readings enough.

    A device that has dropped out stays in the later means by its own fitted path. Otherwise the mean would
    jump whenever a high or a low device left, and the jump would be taken for drift. The mean ends where it
    would leave the range of all readings, as it does when each device is taken out at its failure.
    """
    panel = panel_for(readings, path)
    devices = fit_panel(panel, path, free_y0, share_shape=True)
    if devices is None:
        return None
    group = _read_outs(panel)
    counts = np.bincount(group)
    hours = np.bincount(group, panel.hours) / counts
    means = devices.values(hours).mean(axis=1) + np.bincount(group, devices.residuals) / counts
    slack = 0.02 * np.ptp(panel.values) + 1e-9 * np.abs(panel.values).max()
    real = np.logical_and.accumulate(
        (means >= panel.values.min() - slack) & (means <= panel.values.max() + slack)
    )
    hours, means, counts = hours[real], means[real], counts[real]
    if hours.size < 2:
        return None
    one_device = np.array(["mean"], dtype=object), np.zeros(hours.size, np.intp)
    fit = fit_panel(Panel(*one_device, hours, means, np.array([hours.size])), path, free_y0)
    if fit is None:
        return None
    fitted = fit.values(hours)[:, 0]
    points = pd.DataFrame({"hours": hours, "value": means, "fitted": fitted, "devices": counts})
    y0, a, shape = float(fit.y0[0]), float(fit.a[0]), float(fit.shape[0])
    return MeanPath(path, y0, a, shape, points, has_spare_points=hours.size > fit.parameters)


def _read_outs(panel: Panel) -> NDArray[np.intp]:
    """Number the readings by read-out. Where every device has times of its own, neighbours are pooled."""
    times, group = np.unique(panel.hours, return_inverse=True)
    most = int(panel.times.max())
    if times.size <= min(2 * most, _MOST_POINTS):
        return group
    # The widest gaps part the read-outs, and the baseline always stands alone.
    gaps = np.diff(times)
    if times[0] == 0:
        gaps[0] = np.inf
    cuts = np.sort(np.argsort(gaps)[-(most - 1) :])
    if most > _MOST_POINTS or np.ptp(times) > 2 * np.diff(times)[cuts].sum():
        cuts = np.unique(np.linspace(0, times.size - 1, min(most, _MOST_POINTS), dtype=int)[:-1])
    return np.searchsorted(cuts, group)

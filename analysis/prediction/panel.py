"""Long readings laid out as devices by times, the form in which the papers treat a lot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.errors import InputError

Array = NDArray[np.floating[Any]]
_SAME_READOUT = 0.005
"""Times within this fraction are one read-out."""


@dataclass(frozen=True)
class Panel:
    devices: list[str]
    hours: Array
    """Rising, from zero."""
    values: Array
    """[device, time]; NaN where not read, but never at time zero."""


def numbers(frame: pd.DataFrame, columns: list[str], source: str) -> pd.DataFrame:
    """The named columns as floats, in which only NaN stands for a missing value."""
    if missing := [name for name in ("device", *columns) if name not in frame]:
        found = ", ".join(map(str, frame.columns))
        raise InputError(f"{source} lacks the column {', '.join(missing)}; it has {found}. Add or rename it.")
    try:
        return frame[columns].astype(float).replace([np.inf, -np.inf], np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}: {', '.join(columns)} must hold only numbers ({error}).") from error


def panels(readings: pd.DataFrame, source: str) -> list[Panel]:
    """One panel for each value of the optional `lot` column. Devices not read at time zero are left out."""
    hours, values = numbers(readings, ["hours", "value"], source).to_numpy().T
    hours = _hours_of_readouts(readings, hours)
    devices = readings["device"].astype(str).to_numpy(dtype=str)
    lots = readings["lot"].astype(str).to_numpy(dtype=str) if "lot" in readings else np.zeros(len(readings))
    read = np.isfinite(hours + values)
    if not read.any() or (hours[read] < 0).any():
        raise InputError(f"{source} needs readings at times from 0 h on. Check its hours and values.")
    chosen = [read & (lots == lot) for lot in np.unique(lots[read])]
    return [_panel(devices[rows], hours[rows], values[rows], source) for rows in chosen]


def _hours_of_readouts(readings: pd.DataFrame, hours: Array) -> Array:
    """In a run each device has its own equivalent hours. These methods take the mean of its read-out."""
    if "stress_hours" not in readings:
        return hours
    keys = [name for name in ("lot", "stress_hours", "temperature_c", "voltage_v") if name in readings]
    frame = readings[keys].assign(own_hours=hours)
    mean_hours = frame.groupby(keys, dropna=False)["own_hours"].transform("mean").to_numpy()
    return np.where(readings["stress_hours"].isna() | np.isnan(hours), hours, mean_hours)


def aged_panels(readings: pd.DataFrame, source: str) -> list[Panel]:
    lots = panels(readings, source)
    if any(len(lot.hours) < 3 for lot in lots):
        raise InputError(
            f"{source}: training needs read-outs at 0 h and two later times. Use an aged sample."
        )
    return lots


def _panel(devices: NDArray[np.str_], hours: Array, values: Array, source: str) -> Panel:
    starts: list[float] = []
    for time in np.unique(hours):
        if not starts or time > starts[-1] * (1 + _SAME_READOUT):
            starts.append(time)
    if starts[0] != 0:
        raise InputError(f"{source} has no readings at 0 h, and these methods start from them. Add them.")
    columns = np.searchsorted(starts, hours, side="right") - 1
    names, rows = np.unique(devices, return_inverse=True)
    total, count = np.zeros((2, len(names), len(starts)))
    np.add.at(total, (rows, columns), values)
    np.add.at(count, (rows, columns), 1)
    grid = total / np.where(count > 0, count, np.nan)
    started = np.isfinite(grid[:, 0])
    seen = np.isfinite(grid[started]).any(axis=0)
    times = np.bincount(columns, hours) / np.bincount(columns)
    return Panel(names[started].tolist(), times[seen], grid[started][:, seen])


def lot_statistics(readings: pd.DataFrame) -> pd.DataFrame:
    """Per lot and time: mean, deviation, correlation with time zero, skewness and excess kurtosis."""
    tables = []
    for number, lot in enumerate(panels(readings, "the readings"), start=1):
        values = pd.DataFrame(lot.values)
        columns = {
            "lot": number,
            "hours": lot.hours,
            "devices": values.count(),
            "mean": values.mean(),
            "sd": values.std(),
            "correlation": values.corr()[0],
            "skewness": values.skew(),
            "kurtosis": values.kurt(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)

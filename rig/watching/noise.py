"""Measures the scanner's noise. One wild reading or channel does not change the result."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rig.safety.device_rules import Currents
from rig.safety.scanners import Scanners

_ENOUGH_READINGS = 64
_ENOUGH_REPEATS = 32
_MEDIAN_TO_DEVIATION = 1.4826


def noise_without_bias_a(scanners: Scanners, count: int, between: Callable[[], object]) -> float:
    """The standard deviation of a fast reading from zero, so it includes offset and hum."""
    scans = []
    for _ in range(max(2, math.ceil(_ENOUGH_READINGS / count))):
        scans.append(scanners.read_all() * scanners.to_noisiest)
        between()
    return _spread(np.array(scans))


def noise_under_bias_a(
    scanners: Scanners, positions: Sequence[int], fine: bool, between: Callable[[], object]
) -> float:
    """The standard deviation of a reading, from repeated readings of a few positions."""
    scans = []
    for _ in range(math.ceil(_ENOUGH_REPEATS / len(positions)) + 1):
        scans.append(scanners.read(positions, fine) * scanners.to_noisiest)
        between()
    with np.errstate(invalid="ignore"):  # Two overloads have no difference.
        return _spread(np.diff(scans, axis=0)) / math.sqrt(2)


def _spread(readings_a: Currents) -> float:
    """Each row is a scan, and each column a position."""
    sizes_a = np.abs(readings_a[np.isfinite(readings_a)])
    if not sizes_a.any():
        return 0.0
    if median_a := float(np.median(sizes_a)):
        return _MEDIAN_TO_DEVIATION * median_a
    # An instrument that reads in coarse steps often repeats itself, so its step stands for its noise.
    # Two positions must show it, because one may be wild.
    steps_a = np.sort(np.where(np.abs(readings_a) > 0, np.abs(readings_a), np.inf).min(axis=0))
    step_a = float(steps_a[:2].max())
    return step_a if math.isfinite(step_a) else 0.0

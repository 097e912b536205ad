"""What deserves a look but is no danger: pure comparisons of each device with its lot and its own past.

Currents are amperes by position, and NaN where there is no reading to compare.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rig.records import FlagKind
from rig.safety import thresholds
from rig.safety.bias_rules import Lots
from rig.safety.device_rules import Currents, lot_change, measured_lot_change
from rig.safety.wording import amperes


@dataclass(frozen=True)
class Finding:
    position: int
    kind: FlagKind
    text: str
    """What was measured, what could cause it, and what to do."""
    detail: dict[str, float] = field(default_factory=dict)


def find_flags(
    now_a: Currents,
    before_a: Currents,
    lowest_a: Currents,
    floor_a: Currents,
    lots: Lots,
    creep_factor: float,
    is_baseline: bool = False,
    is_cooling: bool = False,
    in_surge: bool = False,
) -> Iterator[Finding]:
    """`before_a` is the check before this one, and `lowest_a` each device's lowest level at stress."""
    for lot in lots:
        now, before, lowest, floor = now_a[lot], before_a[lot], lowest_a[lot], floor_a[lot]
        typical_a, highest_a = _usual_range_a(now, floor)
        is_outlier = now > highest_a
        # Near the floor, noise alone could make a step.
        clear_a = thresholds.STEP_FACTOR * floor
        lot_factor = measured_lot_change(now, before, floor)
        with_lot = before if lot_factor is None else before * lot_factor
        has_risen = now > np.maximum(np.maximum(before, with_lot), clear_a) * thresholds.STEP_FACTOR
        has_fallen = np.minimum(before, with_lot) > np.maximum(now, clear_a) * thresholds.STEP_FACTOR
        # In the cooling every current falls, and too few devices cannot show by how much.
        has_lot = lot_factor is not None
        # In the surge it falls so fast that positions which are read less often would seem to fall more.
        falls_count = not in_surge and (has_lot or not is_cooling)
        has_stepped = has_risen | (has_fallen & falls_count)
        # If the lot has fallen, a device that stayed as it was has not crept.
        crept_a = np.maximum(lowest, floor) * max(lot_change(now, lowest, floor), 1.0) * creep_factor
        has_crept = (now > crept_a) & ~has_stepped & (not in_surge)
        for index in np.flatnonzero(is_outlier | has_stepped | has_crept).tolist():
            position, current_a = int(lot[index]) + 1, float(now[index])
            if is_outlier[index]:
                yield _outlier(position, current_a, typical_a, is_baseline)
            if has_stepped[index]:
                yield _change(position, "step", float(before[index]), current_a, has_lot)
            if has_crept[index]:
                yield _change(position, "creep", float(lowest[index]), current_a, has_lot)


def find_outliers(
    now_a: Currents, floor_a: Currents, lots: Lots, is_baseline: bool = False
) -> Iterator[Finding]:
    """For readings that have no past to be compared with."""
    unknown_a = np.full(len(now_a), np.nan)
    return find_flags(now_a, unknown_a, unknown_a, floor_a, lots, creep_factor=1.0, is_baseline=is_baseline)


def _usual_range_a(currents_a: Currents, floor_a: Currents) -> tuple[float, Currents]:
    """The lot's median, and the current above which a device is an outlier."""
    known_a = np.sort(currents_a[~np.isnan(currents_a)])
    if len(known_a) < thresholds.SMALLEST_LOT:
        return 0.0, np.full(len(currents_a), np.inf)
    last = len(known_a) - 1
    median_a, quartile_a = float(known_a[last // 2]), float(known_a[3 * last // 4])
    by_median_a = thresholds.OUTLIER_MEDIANS * np.maximum(median_a, floor_a)
    return median_a, np.maximum(by_median_a, thresholds.OUTLIER_QUARTILES * quartile_a)


def _outlier(position: int, current_a: float, median_a: float, can_be_replaced: bool) -> Finding:
    advice = "Check it, or replace it before the stress." if can_be_replaced else "Look at its next read-out."
    text = (
        f"leaks {amperes(current_a)}, and the median of its lot is {amperes(median_a)}. The device may be "
        f"damaged, or its socket dirty. {advice}"
    )
    return Finding(position, "outlier", text, {"current_a": current_a, "median_a": median_a})


def _change(position: int, kind: FlagKind, from_a: float, to_a: float, has_lot: bool) -> Finding:
    verb, cause = {
        "step": ("jumped", "The device may be unstable, or its socket dirty."),
        "creep": ("crept", "The device may be degrading."),
    }[kind]
    unlike = ", unlike the rest of its lot" if has_lot else ""
    text = (
        f"has a leakage that {verb} from {amperes(from_a)} to {amperes(to_a)}{unlike}. "
        f"{cause} Look at its next read-out."
    )
    return Finding(position, kind, text, {"from_a": from_a, "to_a": to_a})


def no_current(position: int, current_a: float) -> Finding:
    text = (
        f"shows no current of its own: its channel reads {amperes(current_a)}. It may be open or badly "
        "seated, or its fuse, relay or cable may be open. Its stress hours stop until a current returns. "
        "Check it at the next read-out."
    )
    return Finding(position, "no_current", text, {"current_a": current_a})


def intermittent(position: int, current_a: float, limit_a: float) -> Finding:
    text = (
        f"read {amperes(current_a)}, above the limit of {amperes(limit_a)}, but was back below it when "
        "it was read again. It may be breaking down briefly, or its channel may be noisy. Check it at the "
        "next read-out."
    )
    return Finding(position, "intermittent", text, {"limit_a": limit_a})

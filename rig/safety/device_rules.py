"""When a device under bias is tripped.

Currents are amperes by position, and an overload is infinity. Positions count from 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rig.records import Hold
from rig.safety import thresholds
from rig.safety.holds import hold
from rig.safety.readout_rules import needs_a_look
from rig.safety.thresholds import Limits
from rig.safety.wording import amperes

Currents = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Scan:
    """One fast reading of every position, with the supply's readings just before and just after it."""

    age_s: float
    """The time since the bias went on."""
    currents_a: Currents
    """NaN at positions that never have a bias."""
    in_test: Mask
    bus_v: tuple[float, float]
    total_a: tuple[float, float]
    current_limited: tuple[bool, bool] = (False, False)
    channels_v: Sequence[float] = ()
    """By position, if each has its own channel of the supply."""
    return_ohm: float | None = None
    """The shared return wire, if the plug check has measured it."""
    sense_ohms: Sequence[float] = ()
    """By position. If this is empty, all are as in `Limits.position`."""

    def position_v(self, index: int) -> float:
        return self.channels_v[index] if self.channels_v else self.bus_v[1]

    @cached_property
    def overloads(self) -> int:
        return int(np.isinf(self.currents_a).sum())

    @cached_property
    def in_range_a(self) -> float:
        """The sum of the readings that are no overload."""
        return float(self.currents_a[np.isfinite(self.currents_a)].sum())

    def sum_a(self, overload_a: float) -> float:
        """With each overload counted as `overload_a`."""
        return self.in_range_a + self.overloads * overload_a


@dataclass(frozen=True)
class Suspect:
    """A device that is tripped if it keeps reading above `threshold_a`."""

    position: int
    cause: Literal["over_limit", "rising"]
    threshold_a: float
    readings_a: tuple[float, ...]
    is_hard_short: bool = False


@dataclass(frozen=True)
class GoOn:
    pass


@dataclass(frozen=True)
class ReadAgain:
    fine: bool
    """A fine reading spans a mains cycle, so hum cannot confirm itself. A hard short needs none."""


@dataclass(frozen=True)
class TripDevice:
    message: str


def over_limit(scan: Scan, history: Sequence[Scan], limits: Limits) -> list[Suspect]:
    """The devices above the limit: hard shorts at once, and the others once their surge has passed."""
    if not (is_over := is_over_limit(scan, limits)).any():  # As in nearly every scan.
        return []
    suspects, limits_a = [], _limits_a(scan, limits)
    for index in np.flatnonzero(is_over).tolist():
        is_hard_short = _is_hard_short(index, scan, limits)
        if is_hard_short or _surge_has_passed(index, scan, history, limits):
            reading_a, limit_a = float(scan.currents_a[index]), float(limits_a[index])
            suspects.append(Suspect(index + 1, "over_limit", limit_a, (reading_a,), is_hard_short))
    return suspects


def is_over_limit(scan: Scan, limits: Limits) -> Mask:
    return scan.in_test & (np.abs(scan.currents_a) > _limits_a(scan, limits))


def drawn_a(scan: Scan, limits: Limits) -> Currents:
    """By position, with each overload counted as a short in that position's own circuit."""
    if not scan.overloads:
        return scan.currents_a
    currents_a, is_overload = scan.currents_a.copy(), np.isinf(scan.currents_a)
    sense_ohms = np.broadcast_to(scan.sense_ohms or limits.position.sense_ohm, len(currents_a))
    for ohm in set(sense_ohms[is_overload].tolist()):
        own_limits = replace(limits, position=replace(limits.position, sense_ohm=ohm))
        currents_a[is_overload & (sense_ohms == ohm)] = own_limits.short_a(max(scan.bus_v))
    return currents_a


def from_the_return_a(scan: Scan, limits: Limits) -> Currents:
    """By position: what the other failed devices may add to its channel, through the shared return wire."""
    if not limits.lowest_sense_ohm:  # A supply's channels measure their own currents.
        return np.zeros(len(scan.currents_a))
    failed_a = np.where(scan.currents_a > limits.device_a, drawn_a(scan, limits), 0.0)
    # A short may begin after its own channel was read, or end before. Only the total shows it then.
    unseen_a = np.maximum(abs(scan.total_a[1] - scan.total_a[0]) - failed_a, 0.0)
    return_v = (failed_a.sum() - failed_a + unseen_a) * thresholds.return_ohm(scan.return_ohm)
    added_a: Currents = return_v / np.array(scan.sense_ohms or limits.position.sense_ohm)
    return added_a


def _limits_a(scan: Scan, limits: Limits) -> Currents:
    """By position."""
    limits_a = limits.device_a + from_the_return_a(scan, limits)
    if not all(scan.current_limited):
        return limits_a
    # Shorts that share a small supply may each stay below the limit. They still show as shorts.
    short_a = limits.short_a(max(scan.bus_v))
    shorted_a = max(thresholds.HARD_SHORT_SHARE * short_a, thresholds.COLLAPSE_SHARE * limits.supply_a)
    return np.minimum(limits_a, shorted_a)


def _is_hard_short(index: int, scan: Scan, limits: Limits) -> bool:
    if limits.has_channels:  # A good device's surge can reach its channel's limit, which then protects it.
        return False
    short_a = limits.short_a(max(scan.bus_v))
    if not math.isinf(scan.currents_a[index]):
        return bool(abs(scan.currents_a[index]) >= thresholds.HARD_SHORT_SHARE * short_a)
    # A good device's surge can overload its channel too, so the supply must show a short for each overload.
    # Outside the surge the total may have risen during the scan, and only the later reading holds the short.
    total_a = min(scan.total_a) if scan.age_s < thresholds.LONGEST_SURGE_S else scan.total_a[1]
    # A bleeder and the supply's own error are in the total too, and must not pass for a new short.
    left_on_bus_a = drawn_a(scan, limits)[np.isinf(scan.currents_a) & ~scan.in_test].sum()
    first_a = left_on_bus_a + short_a / 2 + limits.overhead_a
    return bool(total_a - scan.in_range_a >= max((scan.overloads - 0.5) * short_a, first_a))


def _surge_has_passed(index: int, scan: Scan, history: Sequence[Scan], limits: Limits) -> bool:
    if scan.age_s >= thresholds.LONGEST_SURGE_S:
        return True
    earlier = [each for each in history if scan.age_s - each.age_s >= min(thresholds.TREND_S, limits.surge_s)]
    if not earlier:
        return False
    now_a, then_a = abs(float(scan.currents_a[index])), abs(float(earlier[-1].currents_a[index]))
    if math.isinf(now_a) and math.isinf(then_a):  # An overload does not show whether it is falling.
        has_risen = scan.total_a[1] > earlier[-1].total_a[1] + limits.step_a
        if scan.overloads > 1 and (has_risen or limits.overload_a < limits.step_a):
            return False  # Another position's short would hide this one's fall in the total.
        total_a = min(scan.total_a)  # The later reading may hold a short that no channel shows yet.
        if limits.overload_a < limits.resolves_a and total_a - scan.in_range_a <= limits.overhead_a:
            return False  # Nor does the total, in which so small a current is lost.
        now_a, then_a = total_a, earlier[-1].total_a[1]
    # Compared as a load, because a supply in current limit shows the fall as a rising voltage.
    now_v, then_v = scan.position_v(index), earlier[-1].position_v(index)
    return now_a * then_v >= thresholds.STILL_FALLING_SHARE * then_a * now_v


def running_away(scan: Scan, history: Sequence[Scan], limits: Limits, noise_a: float) -> list[Suspect]:
    """The devices whose current is large enough to heat them, has risen against the lot, and keeps growing.

    A rise of less than `noise_a` is no growth.
    """
    if not (scan.currents_a > limits.runaway_a).any():  # As in nearly every scan.
        return []
    earlier = [each for each in history if scan.age_s - each.age_s >= thresholds.TREND_S]
    if len(earlier) < thresholds.RUNAWAY_STEPS:
        return []
    oldest_a = np.where(scan.in_test, earlier[0].currents_a, np.nan)
    with_lot = max(lot_change(scan.currents_a, oldest_a, noise_a), 1.0)
    heating_a: Currents | float = limits.runaway_a
    if scan.channels_v:  # At a lower voltage, it takes more current to heat a device.
        heating_a = heating_a * limits.voltage_v / np.clip(scan.channels_v, 1e-3, limits.voltage_v)
    thresholds_a = np.maximum(oldest_a * limits.rise_factor * with_lot, heating_a)
    is_running_away = scan.in_test & ~is_over_limit(scan, limits) & (scan.currents_a > thresholds_a)
    recent = [*earlier[-thresholds.RUNAWAY_STEPS :], scan]
    for before, after in pairwise(recent):
        # At least half as fast as a current that rises by the whole factor within the window.
        growth = limits.rise_factor ** ((after.age_s - before.age_s) / limits.rise_window_s / 2)
        # An oven that swings lifts the whole board, and would make a current that has jumped seem to grow.
        growth *= max(
            lot_change(after.currents_a, np.where(scan.in_test, before.currents_a, np.nan), noise_a), 1.0
        )
        is_running_away &= after.currents_a > np.maximum(
            before.currents_a * growth, before.currents_a + noise_a
        )
    return [
        Suspect(index + 1, "rising", float(thresholds_a[index]), (float(scan.currents_a[index]),))
        for index in np.flatnonzero(is_running_away).tolist()
    ]


def remembered(history: Sequence[Scan], scan: Scan, limits: Limits) -> list[Scan]:
    """The history for the next scan: scans at least `TREND_S` apart, over the last `rise_window_s`."""
    if history and scan.age_s - history[-1].age_s < thresholds.TREND_S:
        return list(history)
    scans = [*history, scan]
    within_window = sum(scan.age_s - each.age_s <= limits.rise_window_s for each in scans)
    return scans[-max(within_window, thresholds.RUNAWAY_STEPS + 1) :]


def measured_lot_change(now_a: Currents, earlier_a: Currents, floor_a: float | Currents) -> float | None:
    """The factor by which the lot as a whole has changed. None if too few devices are above the floor."""
    usable = (earlier_a > floor_a) & np.isfinite(earlier_a) & np.isfinite(now_a)
    ratios = np.sort(now_a[usable] / earlier_a[usable])  # Ten times quicker than np.median at this size.
    return float(ratios[(len(ratios) - 1) // 2]) if len(ratios) >= thresholds.SMALLEST_LOT else None


def lot_change(now_a: Currents, earlier_a: Currents, floor_a: float | Currents) -> float:
    """A lot whose change cannot be measured is taken to be unchanged."""
    factor = measured_lot_change(now_a, earlier_a, floor_a)
    return 1.0 if factor is None else factor


def to_decide_now(suspects: list[Suspect], relay_is_opening: bool, most_fine: int) -> list[Suspect]:
    """Hard shorts come first, then overloads. The others wait for the next scan.

    While a short's current is in the total, it would hide a scanner that reads too much. And fine readings
    are slow, so only `most_fine` suspects get them at a time.
    """
    if hard := [each for each in suspects if each.is_hard_short]:
        return hard
    overloads = [each for each in suspects if math.isinf(each.readings_a[0])]
    return (overloads if overloads or relay_is_opening else suspects)[:most_fine]


def many_channels_at_once(over: set[int], asked_about: list[int], in_test: int) -> Hold | None:
    """A leak across the whole board looks like many failed devices, and a trip cannot be undone."""
    if len(over) < 2 or not needs_a_look(over, asked_about, in_test):
        return None
    measured = (
        f"{len(over)} channels are above the leakage limit at once. The board may be leaking, or the devices "
        "may be connected the wrong way round."
    )
    return hold("many_failed", measured, "If they pass the limit again, these devices will be tripped.")


def confirm(suspect: Suspect) -> GoOn | ReadAgain | TripDevice:
    if not all(abs(reading_a) > suspect.threshold_a for reading_a in suspect.readings_a):
        return GoOn()
    if len(suspect.readings_a) <= thresholds.CONFIRMATIONS:
        return ReadAgain(fine=not suspect.is_hard_short)
    reading, threshold = amperes(suspect.readings_a[-1]), amperes(suspect.threshold_a)
    if suspect.cause == "rising":
        return TripDevice(f"its leakage ({reading}) has risen past {threshold} and keeps growing")
    return TripDevice(f"its leakage ({reading}) is above the limit of {threshold}")

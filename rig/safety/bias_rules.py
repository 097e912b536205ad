"""Bias verification: does a position carry clearly more current than it would with no device?

The answers decide which hours are counted. They never trip a device. Currents are amperes by position, and
NaN where nothing is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.sources.run_format import BiasCheck, Codes
from rig.records import Hold
from rig.safety import thresholds
from rig.safety.device_rules import Currents, Mask, lot_change
from rig.safety.holds import hold
from rig.safety.thresholds import Limits
from rig.safety.wording import amperes

Lots = Sequence[NDArray[np.intp]]
"""The indexes of each lot's positions."""

# As plain numbers, because NumPy is many times slower with the members of an enum.
NOT_CHECKED = BiasCheck.NOT_CHECKED.value
VERIFIED = BiasCheck.VERIFIED.value
UNPROVEN = BiasCheck.UNPROVEN.value
NO_CURRENT = BiasCheck.NO_CURRENT.value


@dataclass(frozen=True)
class Background:
    """What the scanner was measured to read without a device's current."""

    zero_a: Currents
    """Each channel's fine reading with the bias off."""
    noise_a: float
    """The standard deviation of a fine reading with the bias on, across the smallest sense resistor."""
    no_device_a: Currents | float = 0.0
    """What each position would read under bias with no device, going by an empty one."""
    includes_socket: bool = False
    """That reading is of an empty socket that has the bias, so it includes the socket's insulation."""
    dead_board_a: float = 0.0
    """What a position still read when the whole board's current had vanished."""
    return_ohm: float | None = None
    """The shared return wire, if the plug check has measured it."""
    sense_ratio: Currents | float = 1.0
    """Each sense resistor over the smallest. A stray voltage reads as less current by this factor."""


@dataclass(frozen=True)
class Floors:
    nothing_a: Currents
    """Any board reads this much with no device in it."""
    verified_a: Currents
    """Only a device explains more than this. Between the two floors, the bench cannot tell."""


def floors(background: Background, lot_total_a: float, limits: Limits) -> Floors:
    unsure_a = (
        np.abs(background.zero_a) + thresholds.NOISE_DEVIATIONS * background.noise_a / background.sense_ratio
    )
    measured_a = thresholds.REFERENCE_MARGIN * background.no_device_a
    nothing_a = unsure_a + np.maximum(limits.voltage_v / thresholds.BEST_INSULATION_OHM, measured_a)
    verified_a = nothing_a
    if not background.includes_socket:
        insulation_a = limits.voltage_v / thresholds.WORST_INSULATION_OHM
        # A supply's channels measure their own currents, so they have no sense resistor and no such error.
        sense_ohm = (limits.lowest_sense_ohm or np.inf) * background.sense_ratio
        return_a = lot_total_a * thresholds.return_ohm(background.return_ohm) / sense_ohm
        verified_a = np.maximum(nothing_a, unsure_a + insulation_a + return_a)
    # What a dead board read beyond its insulation may also have been the devices' own current.
    dead_a = unsure_a + thresholds.REFERENCE_MARGIN * background.dead_board_a
    return Floors(np.clip(dead_a, nothing_a, verified_a), np.maximum(verified_a, dead_a))


def no_device_reading_a(
    references_a: Currents, in_test_a: Currents, limits: Limits, has_short: bool = False
) -> float | None:
    """The lowest reading of the empty positions.

    One that reads like a device is not believed, unless a short's current in the shared return explains it.
    """
    board_a = limits.voltage_v / thresholds.POOREST_BOARD_OHM
    lot_a = thresholds.REFERENCE_LOT_SHARE * float(np.median(in_test_a))
    highest_a = max(board_a, lot_a, limits.device_a if has_short else 0.0)
    usable_a = np.abs(references_a)[np.abs(references_a) <= highest_a]
    return float(usable_a.min()) if len(usable_a) else None


def lot_medians_a(currents_a: Currents, floor_a: Currents, lots: Lots) -> Currents:
    """By position, the median of those in its lot that are above the floor; 0 if too few of them are."""
    medians_a = np.zeros(len(currents_a))
    for lot in lots:
        own_a = currents_a[lot]
        above_a = np.sort(own_a[own_a > floor_a[lot]])
        if len(above_a) >= max(2, thresholds.LOT_ABOVE_FLOOR_SHARE * np.count_nonzero(~np.isnan(own_a))):
            medians_a[lot] = above_a[(len(above_a) - 1) // 2]
    return medians_a


def check(
    currents_a: Currents,
    usual_a: Currents,
    before: Codes,
    floor: Floors,
    lots: Lots,
    lost_share: float,
    in_surge: bool = False,
    expected_in: Lots = (),
) -> Codes:
    """A `BiasCheck` for each position.

    `usual_a` is what each carried when it was last verified, and `before` the result of its last check.
    `expected_in` has the groups of positions at one voltage, if their devices should leak measurably.
    """
    currents_a = np.maximum(currents_a, 0.0)  # Noise can make a small current read below zero.
    if in_surge:
        large_lots = [lot for lot in lots if np.count_nonzero(usual_a[lot] > 0) >= thresholds.SMALLEST_LOT]
        falls = [lot_change(currents_a[lot], usual_a[lot], 0.0) for lot in large_lots]
        shared_fall = max(falls, default=lot_change(currents_a, usual_a, 0.0))
        usual_a = usual_a * np.clip(shared_fall, 1 / thresholds.SURGE_FALLS_BY, 1.0)
    lot_now_a = lot_medians_a(currents_a, floor.verified_a, lots)
    lot_a = np.maximum(lot_now_a, lot_medians_a(usual_a, floor.verified_a, lots))
    tiny_a = thresholds.TINY_SHARE * lot_a
    needed_a = floor.verified_a * np.where(before > VERIFIED, thresholds.VERIFIED_AGAIN_FACTOR, 1.0)
    is_enough = currents_a > np.maximum(needed_a, tiny_a)

    # A leakage that falls back to its lot's level, as when dirt burns off, is not lost.
    has_fallen = currents_a < lost_share * usual_a
    looks_open = ~is_enough & (
        currents_a <= np.maximum(floor.nothing_a, np.maximum(lost_share * lot_a, tiny_a))
    )
    is_lost = has_fallen & (looks_open | (currents_a < lost_share * lot_now_a))
    is_still_lost = (before == NO_CURRENT) & looks_open
    shows_nothing = (lot_a == 0) & (currents_a <= floor.nothing_a)
    for group in expected_in:  # A single device then shows what the others should carry.
        tiny_a[group[shows_nothing[group]]] = thresholds.TINY_SHARE * np.nanmax(
            currents_a[group], initial=0.0
        )
    never_had_any = (before == NOT_CHECKED) & (currents_a + floor.nothing_a < tiny_a)

    codes = np.where(is_enough, VERIFIED, UNPROVEN).astype(np.uint8)
    codes[is_lost | is_still_lost | never_had_any] = NO_CURRENT
    codes[np.isnan(currents_a)] = NOT_CHECKED
    return codes


def board_is_dead(codes: Codes, shows_current: Mask, was_verified: Mask, expects_leakage: bool) -> bool:
    """Whether going on is pointless. Each argument covers the positions that are in the test."""
    if (codes == NOT_CHECKED).any():
        return False
    if (codes == NO_CURRENT).all():
        return True
    vanished = np.count_nonzero(was_verified & (codes == NO_CURRENT))
    has_vanished = bool(vanished >= thresholds.LOT_ABOVE_FLOOR_SHARE * len(codes))
    return not shows_current.any() and (expects_leakage or has_vanished)


def dead_board_is_accepted(before: Codes, expects_leakage: bool, was_resumed: bool) -> bool:
    """If no leakage is expected, the operator may resume a board whose positions all had no current."""
    return was_resumed and not expects_leakage and bool((before == NO_CURRENT).all())


def dead_board(read_a: Currents, floor: Floors, has_vanished: bool, fix: str) -> Hold:
    """`fix` says how to tell the run that no leakage is expected."""
    measured = f"No position shows a device's current: the highest reading is {amperes(np.nanmax(read_a))}."
    if has_vanished:
        advice = "If the devices themselves may be open, first ask for a read-out with `rig measure`."
        return hold("no_bias", f"{measured} That is a sudden fall from what was verified before.", advice)
    least = amperes(float(np.median(floor.nothing_a)))
    advice = f"If the devices leak less than about {least}, fit a bleed resistor across each, or {fix}."
    return hold("no_bias", measured, advice)

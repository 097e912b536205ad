"""The total current: whether the positions account for it, and whether it agrees with the scanner."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.wording import beside
from rig.records import Balance, Hold
from rig.safety import thresholds
from rig.safety.device_rules import Scan, drawn_a
from rig.safety.holds import hold
from rig.safety.thresholds import Limits
from rig.safety.wording import amperes


@dataclass(frozen=True)
class Excess:
    """A time in which the total current is above what is normal."""

    since_s: float
    """Counted from bias-on."""
    total_a: float


def highest_with_scanner_a(scan: Scan, balance: Balance | None, limits: Limits) -> float:
    """The highest total current that this scan accounts for."""
    positions_a = float(np.nansum(drawn_a(scan, limits)))
    if balance:
        # The scanner's error is in the balance too, and stays there when the lot's current falls.
        error_a = thresholds.SENSE_TOLERANCE * max(positions_a, balance.scanned_a)
        # No supply reads below zero.
        expected_a = max(positions_a + error_a + balance.total_a - balance.scanned_a, 0.0)
        return limits.total_a or expected_a + limits.step_a
    return limits.total_a or positions_a * (1 + thresholds.SENSE_TOLERANCE) + limits.overhead_a


def excess_after(excess: Excess | None, age_s: float, total_a: float, highest_a: float) -> Excess | None:
    """Follow an excess through one more reading. Its time starts again while it falls like a surge."""
    if total_a <= highest_a:
        return None
    if excess is None:
        return Excess(age_s, total_a)
    is_falling = total_a < thresholds.TOTAL_FALLING_SHARE * excess.total_a
    return Excess(age_s, total_a) if is_falling and age_s < thresholds.LONGEST_SURGE_S else excess


def over_current(excess: Excess, age_s: float, highest_a: float, limits: Limits, fix: str) -> Hold | None:
    """A fuse is given its time. `fix` says how to raise the limit."""
    if age_s - excess.since_s < limits.fuse_wait_s:
        return None
    highest_ma = beside(highest_a * 1e3, excess.total_a * 1e3)
    measured = (
        f"The total current of {beside(excess.total_a * 1e3, float(highest_ma))} mA has stayed above the "
        f"expected {highest_ma} mA for {limits.fuse_wait_s:g} s."
    )
    return hold("over_current", measured, f"If good devices or a bleeder draw that much, {fix}.")


def scanner_disagrees(scan: Scan, balance: Balance | None, limits: Limits) -> Hold | None:
    """The positions cannot carry more than the supply gives."""
    if any(scan.current_limited):  # The bus capacitor then gives current too.
        return None
    overload_a = min(limits.overload_a, limits.short_a(min(scan.bus_v)))
    positions_a, total_a = scan.sum_a(overload_a), max(scan.total_a)
    # A supply that reads too little stops at zero, so a reading near zero does not show its error.
    if balance and balance.total_a >= limits.resolves_a:
        bleeder_a = min(scan.bus_v) * limits.bleeder_siemens
        reads_low_a = max(balance.scanned_a + bleeder_a - balance.total_a, 0.0) - bleeder_a
    else:
        reads_low_a = limits.step_a
    if positions_a * (1 - thresholds.SENSE_TOLERANCE) <= total_a + reads_low_a + limits.step_a:
        return None
    return hold(
        "scanner",
        f"The scanner's channels add up to {positions_a * 1e3:.1f} mA, "
        f"but the total current is only {total_a * 1e3:.1f} mA.",
    )


def naming_the_largest(overload: Hold, scan: Scan) -> Hold:
    """For a supply in current limit. On its low bus, a failed device may stay below the leakage limit."""
    index = int(np.argmax(np.nan_to_num(scan.currents_a)))
    largest = f"Position {index + 1} carries the most, {amperes(float(scan.currents_a[index]))}."
    return replace(overload, reason=f"{overload.reason} {largest}")

"""The total current: whether the positions account for it, and whether it agrees with the scanner."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.wording import beside
from rig.records import Balance, Hold
from rig.safety import thresholds
from rig.safety.device_rules import Scan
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
    positions_a = scan.sum_a(limits.short_a(max(scan.bus_v)))
    if balance:
        # The scanner's error is in the balance too, and stays there when the lot's current falls.
        error_a = thresholds.SENSE_TOLERANCE * max(positions_a, balance.scanned_a)
        # No supply reads below zero.
        expected_a = max(positions_a + error_a + balance.total_a - balance.scanned_a, 0.0)
        return limits.total_a or expected_a + limits.step_a
    return limits.total_a or positions_a * (1 + thresholds.SENSE_TOLERANCE) + limits.overhead_a


def highest_without_scanner_a(
    normal_a: float | None, devices: int, limits: Limits, metered_lot_a: float | None = None
) -> float:
    """Until the normal total is known, each device may carry as much as its limit.

    `metered_lot_a` is the good lot's current, if an ammeter has read it. An ammeter shows finer steps.
    """
    least_a = limits.step_a
    if metered_lot_a is not None:
        least_a = min(least_a, thresholds.LOT_WANDERS_SHARE * metered_lot_a + thresholds.AMMETER_RESOLVES_A)
    half_short_a = limits.short_a(limits.voltage_v) / 2
    margin_a = max(min(half_short_a, thresholds.LARGEST_UNSEEN_STEPS * limits.step_a), least_a)
    if normal_a is None:
        normal_a = devices * limits.device_a + limits.voltage_v * limits.bleeder_siemens
    return limits.total_a or normal_a + margin_a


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


def normal_may_drop(age_s: float, is_first: bool, failures: int) -> bool:
    """At the first reading after bias-on, and with the surge, unless a counted short may have let go."""
    return is_first or (age_s < thresholds.LONGEST_SURGE_S and not failures)


def normal_after(normal_a: float | None, total_a: float, elapsed_s: float, may_drop: bool) -> float:
    """Without a scanner, the normal total follows slowly, so that the end of a brief dip is no new failure.

    It follows a fall at once only if it `may_drop`.
    """
    if normal_a is None or (total_a < normal_a and may_drop):
        return total_a
    return normal_a + (total_a - normal_a) * min(elapsed_s / thresholds.TOTAL_FOLLOWS_S, 1.0)


def shorts_in(rise_a: float, limits: Limits) -> int:
    """Without a scanner: how many failed devices explain a lasting rise of the total. 0 if none can.

    One device may be only partly shorted. A larger rise must fit a whole number of shorts.
    """
    short_a = limits.short_a(limits.voltage_v)
    shorts = max(round(rise_a / short_a), 1)
    unsure_a = (
        min(thresholds.SENSE_TOLERANCE * shorts, thresholds.WHOLE_SHORTS_WITHIN) * short_a + limits.resolves_a
    )
    return shorts if rise_a < short_a or abs(rise_a - shorts * short_a) <= unsure_a else 0


def may_hide_a_short(first_total_a: float, limits: Limits) -> bool:
    """Without a scanner, a short that is there from the start would be taken for the normal total."""
    return first_total_a > max(thresholds.HARD_SHORT_SHARE * limits.short_a(limits.voltage_v), limits.step_a)


def short_may_remain(finding: str, exceeded: list[str], fix: str) -> Hold:
    """For the first total of a step whose voltage the circuit does not bear with a short."""
    return hold("over_current", " ".join([finding, *exceeded]), f"If good devices draw that much, {fix}.")


def may_have_lost_a_short(before_a: float, total_a: float, failures: int, limits: Limits) -> bool:
    """A counted failure may have been taken out, or one from the start if the board still draws a current."""
    return failures > 0 or (total_a > thresholds.SUPPLY_RESOLVES_A and may_hide_a_short(before_a, limits))


def total_vanished(lowest_a: float | None, total_a: float, has_ammeter: bool, expected: bool) -> bool:
    """Without a scanner, the only sign that the bias does not reach the board.

    `lowest_a` is its lowest value so far, if that is known. `expected`: the devices should leak measurably.
    """
    least_a = thresholds.AMMETER_RESOLVES_A if has_ammeter else thresholds.SUPPLY_RESOLVES_A
    if has_ammeter and expected and total_a < least_a:
        return True
    if lowest_a is None:
        return False
    return total_a < thresholds.TOTAL_VANISHED_SHARE * lowest_a and lowest_a - total_a > least_a


def no_total(lowest_a: float | None, total_a: float, failures: int, fix: str) -> Hold:
    """For a total that has vanished. `fix` says how to tell the run that no leakage is expected."""
    before = "" if lowest_a is None else f", and was never below {lowest_a * 1e3:.3g} mA before"
    measured = f"The board's current is only {total_a * 1e3:.3g} mA{before}."
    taken_out = "Taking a failed device out can cause this too. " if failures else ""
    return hold("no_bias", measured, f"{taken_out}If the devices really leak so little, {fix}.")

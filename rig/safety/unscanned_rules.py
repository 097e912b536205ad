"""A bench with no scanner, where the total current is the only sign of a failure or of a lost bias."""

from dataclasses import replace

from rig.records import Hold, RunState
from rig.safety import thresholds
from rig.safety.holds import hold
from rig.safety.thresholds import Limits


def highest_now_a(
    state: RunState, devices: int, limits: Limits, has_ammeter: bool, bears_a_short: bool
) -> float:
    """A later step begins with the shorts of the earlier ones on the bus, unless they were taken out."""
    short_a = limits.short_a(limits.voltage_v)
    shorts_a = state.unnamed_failures * short_a if state.step else 0.0
    metered_lot_a = None
    if has_ammeter and state.lowest_total_a is not None:
        metered_lot_a = max(state.lowest_total_a - shorts_a, 0.0)
    highest_a = highest_without_scanner_a(state.normal_total_a, devices, limits, metered_lot_a)
    may_have_short = state.step > 0 and (state.unnamed_failures > 0 or "over_current" in state.acknowledged)
    if limits.total_a or state.normal_total_a is not None or not may_have_short:
        return highest_a
    if bears_a_short:
        return highest_a + shorts_a
    return min(highest_a, least_short_a(limits) + limits.voltage_v * limits.bleeder_siemens)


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


def counted_failures(
    fault: Hold, normal_a: float | None, total_a: float, limits: Limits, exceeded: list[str]
) -> int | Hold:
    """A lasting excess that fits failed devices is counted. Any other one holds.

    `exceeded` names the ratings that would not bear a short.
    """
    if limits.total_a:
        return fault
    if exceeded:
        return replace(fault, reason=" ".join([fault.reason, *exceeded]))
    return fault if normal_a is None else shorts_in(total_a - normal_a, limits) or fault


def least_short_a(limits: Limits) -> float:
    """A short that is there from the start would be taken for the normal total. It draws more than this."""
    return max(thresholds.HARD_SHORT_SHARE * limits.short_a(limits.voltage_v), limits.step_a)


def may_have_lost_a_short(before_a: float, total_a: float, failures: int, limits: Limits) -> bool:
    """A counted failure may have been taken out, or one from the start if the board still draws a current."""
    return failures > 0 or (total_a > thresholds.SUPPLY_RESOLVES_A and before_a > least_short_a(limits))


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


def lowest_to_keep_a(
    state: RunState, total_a: float, limits: Limits, has_ammeter: bool, expected: bool
) -> float | None:
    """The lowest total so far, if the present one must be compared with it."""
    if 3600 * state.stress_hours <= thresholds.LONGEST_SURGE_S:  # It may include a surge or a short.
        return None
    # The operator may accept a lower total, unless nothing would then show a board that is still dead.
    lost_a_short = may_have_lost_a_short(state.lowest_total_a or 0.0, total_a, state.unnamed_failures, limits)
    is_accepted = "no_bias" in state.acknowledged and (has_ammeter or lost_a_short or not expected)
    return None if is_accepted else state.lowest_total_a


def no_total(lowest_a: float | None, total_a: float, failures: int, fix: str) -> Hold:
    """For a total that has vanished. `fix` says how to tell the run that no leakage is expected."""
    before = "" if lowest_a is None else f", and was never below {lowest_a * 1e3:.3g} mA before"
    measured = f"The board's current is only {total_a * 1e3:.3g} mA{before}."
    taken_out = "Taking a failed device out can cause this too. " if failures else ""
    return hold("no_bias", measured, f"{taken_out}If the devices really leak so little, {fix}.")

"""A read-out: which readings to believe, and which devices have failed.

Each reading is taken after a new closing of the device's select relay, so a bad contact spoils only one.
"""

import math
from collections.abc import Iterable, Sequence
from statistics import median

from analysis.sources.run_format import Reading
from drivers import PulseReading
from rig.recipe.sections import Readouts
from rig.records import Closing, Hold
from rig.safety import thresholds
from rig.safety.holds import hold
from rig.safety.wording import positions_text

SELECT_DROPPED = hold("reset", "A relay board shows that the select relay opened during the read-out.")
PULSER_UNPROVEN = hold(
    "many_failed",
    "Some positions take no current from the pulser, and nothing shows that the pulser works.",
    "If every device is open or missing, abort the run.",
)


def conducts(reading: PulseReading, collector_a: float, base_a: float) -> bool:
    """Whether a pulse with these currents found anything at all."""
    least_base_a = max(base_a, thresholds.PROBE_A) * thresholds.PROBE_FLOWS_SHARE
    return (
        reading.current_a > collector_a * thresholds.PROBE_FLOWS_SHARE
        or (reading.base_a or 0.0) > least_base_a
    )


def select_stays_closed(waited_s: float, rest_s: float, last_selected: int) -> Hold | None:
    """A pulse still finds a device, so long after every select relay was told to open.

    Two pulses are at least `rest_s` apart.
    """
    if waited_s <= thresholds.SELECT_OPENS_S + 2 * rest_s:
        return None
    measured = "The pulser finds a device with every select relay off."
    if last_selected:
        measured += f" The last relay to close was that of position {last_selected}."
    return hold("welded_select", measured)


def reading_status(found: PulseReading, collector_a: float, base_a: float) -> Reading:
    """A reading is good only if both currents were seen to flow."""
    tolerance = thresholds.PULSE_CURRENT_TOLERANCE
    if base_a and found.base_a is not None and abs(found.base_a - base_a) > tolerance * base_a:
        return Reading.WRONG_CURRENT
    if found.limited:
        return Reading.NOT_SATURATED
    is_right = abs(found.current_a - collector_a) <= tolerance * collector_a
    return Reading.OK if is_right else Reading.WRONG_CURRENT


def carries_probe(reading: PulseReading) -> bool:
    return reading.current_a >= thresholds.PROBE_A * thresholds.PROBE_FLOWS_SHARE


def probed(without_base: PulseReading, with_base: PulseReading) -> str | None:
    """What two probing pulses show: "short", "open", or "empty" if not even the base conducts."""
    if not without_base.limited:
        return "short"
    if carries_probe(with_base):
        return None
    least_a = thresholds.PROBE_A * thresholds.PROBE_FLOWS_SHARE
    return "empty" if with_base.base_a is not None and with_base.base_a < least_a else "open"


def failure(findings: Sequence[str | None]) -> str | None:
    """The failure ("short", "open" or "empty") that every closing found, if there were enough of them.

    There is one finding for each closing in this read-out. It is None where the device had not failed.
    """
    if len(findings) >= thresholds.FAILURE_CLOSINGS and len(set(findings)) == 1:
        return findings[0]
    return None


def is_too_many(failed: int, connected: int) -> bool:
    """So many failures at once may be a fault of the bench, and a trip cannot be undone."""
    is_half = failed > thresholds.FEW_FAILURES and 2 * failed >= connected
    return is_half or failed >= min(thresholds.MANY_FAILURES, connected)


def needs_a_look(odd: Iterable[int], asked_about: Iterable[int], connected: int) -> bool:
    """The operator is called for too many odd positions, but only once for the same ones."""
    positions = set(odd)
    return not positions <= set(asked_about) and is_too_many(len(positions), connected)


def many_failed(failed: list[int]) -> Hold:
    measured = f"{len(failed)} devices read open or shorted at once: {positions_text(failed)}."
    return hold("many_failed", measured, "Those that still fail will then be tripped.")


def undelivered(readouts: Readouts, positions: list[int], example: Closing) -> str:
    base = "" if example.base_a is None else f" and {example.base_a:.2f} A"
    return (
        f"The pulser did not deliver {readouts.collector_a:g} A and {readouts.base_a:g} A at "
        f"{positions_text(positions)}, but for instance {example.collector_a:.2f} A{base} "
        f"at {example.voltage_v:.1f} V."
    )


def many_unread(finding: str) -> Hold:
    return hold("wrong_current", finding)


def scatter_v(repeats_v: Iterable[Sequence[float]]) -> float | None:
    """The deviation of one closing, from each device's first two. A few bad contacts do not move it."""
    gaps_v = [abs(values[0] - values[1]) for values in repeats_v if len(values) > 1]
    if len(gaps_v) < 3:  # One bad contact would be its own yardstick.
        return None
    robust_v = 1.4826 * median(gaps_v)
    usual_v = [gap_v for gap_v in gaps_v if gap_v <= thresholds.APART_DEVIATIONS * robust_v]
    return math.sqrt(sum(gap_v**2 for gap_v in usual_v) / len(usual_v) / 2)


def agreeing(values_v: Sequence[float], scatter_v: float) -> list[bool] | None:
    """Which readings agree with the majority. None if there is no majority, so that another is needed."""
    middle_v = sorted(values_v)[(len(values_v) - 1) // 2]
    allowed_v = max(
        thresholds.APART_DEVIATIONS * math.sqrt(2) * scatter_v, thresholds.APART_SHARE * abs(middle_v)
    )
    if len(values_v) > 2:  # It takes less to ask for another reading than to set one aside.
        allowed_v *= thresholds.SET_ASIDE_FACTOR
    agree = [abs(value_v - middle_v) <= allowed_v for value_v in values_v]
    return agree if 2 * sum(agree) > len(agree) else None


def unlikely(changes_v: dict[int, float], scatter_v: float) -> set[int]:
    """The positions that moved unlike their lot since the read-out before, or have no such read-out (NaN)."""
    known_v = [change_v for change_v in changes_v.values() if not math.isnan(change_v)]
    with_lot_v = median(known_v) if len(known_v) > 2 else 0.0
    allowed_v = thresholds.UNLIKELY_DEVIATIONS * math.sqrt(2) * scatter_v
    return {at for at, change_v in changes_v.items() if not abs(change_v - with_lot_v) <= allowed_v}

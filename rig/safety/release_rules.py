"""Which holds end by themselves, and which wait for the operator."""

import math
from dataclasses import replace

from rig.recipe.sections import Recovery
from rig.records import Hold
from rig.safety.holds import hold


def pause(reason: str) -> Hold:
    return hold("paused", reason)


def recent_holds_utc(
    recovery: Recovery, earlier_utc: list[float], now_utc: float, had_stress: bool
) -> list[float]:
    """The times of the automatic holds that count as repeats, with the one that begins now.

    No hold is forgotten unless the run `had_stress` since the last one, since a fault may take hours to show.
    """
    window_s = 3600 * recovery.repeat_window_hours if had_stress else math.inf
    return [*(at for at in earlier_utc if now_utc - at < window_s), now_utc]


def after_repeats(recovery: Recovery, held: Hold, recent_utc: list[float]) -> Hold:
    """A fault that keeps coming back needs a person."""
    if len(recent_utc) <= recovery.max_repeats:
        return held
    hours = max(recovery.repeat_window_hours, round((recent_utc[-1] - recent_utc[0]) / 3600))
    repeats = (
        f"That is hold number {len(recent_utc)} in {hours:g} h, so the run does not continue by itself. "
        "Find the cause, then resume by hand."
    )
    return replace(held, reason=f"{held.reason} {repeats}", needs_operator=True)


def ends_by_itself(recovery: Recovery, held: Hold, clear_s: float | None) -> bool:
    """`clear_s` is how long nothing has stood in the way, or None while something does."""
    return not held.needs_operator and clear_s is not None and clear_s >= recovery.settle_s

"""Which holds end by themselves, and which wait for the operator."""

from dataclasses import replace

from rig.recipe.sections import Recovery
from rig.records import Hold
from rig.safety.holds import hold


def pause(reason: str) -> Hold:
    return hold("paused", reason)


def recent_holds(recovery: Recovery, earlier_hours: list[float], now_hours: float) -> list[float]:
    """The stress hours of the automatic holds that count as repeats, with the one that begins now.

    The time is that of the stress, because the ramp and the soak after a hold may take hours.
    """
    return [*(at for at in earlier_hours if now_hours - at < recovery.repeat_window_hours), now_hours]


def after_repeats(recovery: Recovery, held: Hold, count: int) -> Hold:
    """A fault that keeps coming back needs a person. `count` includes this hold."""
    if count <= recovery.max_repeats:
        return held
    repeats = (
        f"That is hold number {count} in {recovery.repeat_window_hours:g} h of stress, so the run does not "
        "continue by itself. Find the cause, then resume by hand."
    )
    return replace(held, reason=f"{held.reason} {repeats}", needs_operator=True)


def ends_by_itself(recovery: Recovery, held: Hold, clear_s: float | None) -> bool:
    """`clear_s` is how long nothing has stood in the way, or None while something does."""
    return not held.needs_operator and clear_s is not None and clear_s >= recovery.settle_s

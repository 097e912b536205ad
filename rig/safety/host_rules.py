"""The computer: a lost guardian, a journal that another program holds, and a clock that was changed."""

from rig.records import Hold
from rig.safety import thresholds
from rig.safety.holds import hold

GUARDIAN_LOST = hold("guardian", "The guardian process does not answer.")


def journal_locked(locked_s: float | None, allowed_s: float = 0.0) -> Hold | None:
    """`locked_s` is how long records have waited to be stored, or None if nothing waits."""
    if locked_s is None or locked_s < allowed_s:
        return None
    return hold("journal", "Nothing can be stored, because another program has locked the journal.")


def long_log(log_bytes: int, told_bytes: int) -> str:
    """A warning, and another each time that the log has grown ten times as long."""
    if log_bytes < max(thresholds.LONG_LOG_BYTES, 10 * told_bytes):
        return ""
    return (
        f"The journal's log has grown to {log_bytes / 1e6:.0f} MB. Another program, such as an SQLite "
        "browser, may be reading the journal. Close it, or the log will grow until the disk is full."
    )


def clock_changed(computer_ahead_s: float, known_s: float) -> str:
    """A warning if the computer's clock has moved away from the run's since `known_s` was measured."""
    if abs(computer_ahead_s - known_s) < thresholds.CLOCK_CHANGE_S:
        return ""
    if abs(computer_ahead_s) < thresholds.CLOCK_CHANGE_S:
        return "The computer's clock agrees with the run's time stamps again."
    hours, minutes = divmod(round(abs(computer_ahead_s) / 60), 60)
    side = "ahead of" if computer_ahead_s > 0 else "behind"
    return (
        f"The computer's clock is now {hours} h {minutes} min {side} the run's time stamps. It may have been "
        "corrected or set by hand. The stored time stamps do not follow it, so all durations stay right. The "
        "status shows the computer's time. Check that this is right."
    )

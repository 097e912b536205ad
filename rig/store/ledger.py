"""Each position's own account: the hours that it has earned, and the evidence for them.

Hours are first *pending*. They become the device's own when current is seen to reach it, and are struck
out if none is.
"""

import numpy as np
from numpy.typing import NDArray

from rig.records import RunState

Row = NDArray[np.float64]
Which = NDArray[np.bool_] | int | list[int]
"""Positions, counted from 0."""

UNKNOWN, PROVEN, UNPROVEN, NO_CURRENT = range(4)
PROOF_NAMES = ("unproven", "proven", "unproven", "no_current")
_ROWS = 15


class Ledger:
    """A view of `RunState.ledger`, which is stored with every record. The rows' order is the format."""

    def __init__(self, state: RunState, count: int) -> None:
        fresh = not state.ledger
        if fresh:
            state.ledger = bytearray(_ROWS * count * 8)
        rows = np.frombuffer(state.ledger, "<f8").reshape(_ROWS, count)
        self.earned: Row = rows[0]
        """Equivalent hours, up to the moment when it was last seen sound."""
        self.pending: Row = rows[1]
        self.pending_unbiased: Row = rows[2]
        """What `pending` would be if no bias had reached it."""
        self.stress_hours: Row = rows[3]
        self.pending_stress: Row = rows[4]
        self.degree_hours: Row = rows[5]
        self.hours_at_stress: Row = rows[6]
        self.proof: Row = rows[7]
        self.zero_a: Row = rows[8]
        """What the scanner reads finely with the bias off."""
        self.usual_a: Row = rows[9]
        """Its leakage at stress; 0 if none was ever seen."""
        self.first_a: Row = rows[10]
        """The same, from when its creep is counted. While it is unproven, what its last look showed."""
        self.before_fuse: Row = rows[11]
        """`pending` when the first fuse since the last read-out blew, on a bench that cannot tell whose."""
        self.baseline_v: Row = rows[12]
        self.baseline_uncertainty_v: Row = rows[13]
        self.last_hot_v: Row = rows[14]
        self.cut_off = np.zeros(count, bool)
        """Its current vanished while it cooled under bias. That costs it hours, but not its proof."""
        self.joined_late: list[int] = []
        """Reached by the bias only since the lot last banked hours. Like unbanked hours, it is not stored."""
        if fresh:  # A version 1 journal has one account for all.
            self.earned[:], self.stress_hours[:] = state.equivalent_hours, state.stress_hours
            for trip in state.trips:
                self.earned[trip.position - 1] = trip.equivalent_hours
                self.stress_hours[trip.position - 1] = trip.stress_hours
            rows[11:] = np.nan

    @property
    def equivalent_hours(self) -> Row:
        return self.earned + self.pending

    def bank(self, fed: NDArray[np.bool_], stress_hours: float) -> None:
        """Share out hours that the lot may have been gathering for a while."""
        hours = fed * stress_hours
        if stress_hours and self.joined_late:
            hours[self.joined_late], self.joined_late = 0.0, []
        self.pending_stress += hours

    def current_seen(self, which: Which) -> None:
        self.stress_hours[which] += self.pending_stress[which]
        self.pending_stress[which] = 0.0
        self.found_sound(which)

    def found_sound(self, which: Which) -> None:
        self.earned[which] += self.pending[which]
        self.pending[which] = self.pending_unbiased[which] = 0.0

    def no_current(self, which: Which) -> None:
        self.proof[which] = NO_CURRENT
        self.pending[which], self.pending_stress[which] = self.pending_unbiased[which], 0.0

    def is_zero(self, index: int, current_a: float, noise_a: float) -> bool:
        """Whether an open lead could have given this fine reading."""
        return bool(current_a - self.zero_a[index] < 8 * noise_a)

    def close(self, index: int, when_last_seen: bool) -> float:
        """End a failed device's account, and return its equivalent hours."""
        if not np.isnan(self.before_fuse[index]):
            self.pending[index] = self.before_fuse[index]
        elif when_last_seen:
            self.pending[index] = 0.0
        self.found_sound(index)
        self.pending_stress[index] = 0.0
        return float(self.earned[index])

"""How the controller's messages write currents and lists of positions."""

import math
from collections.abc import Iterable
from itertools import groupby


def amperes(current_a: float) -> str:
    if not math.isfinite(current_a):
        return "an overload"
    if abs(current_a) >= 1e-2:
        return f"{current_a * 1e3:.1f} mA"
    return f"{current_a * 1e9:z.1f} nA" if abs(current_a) < 1e-6 else f"{current_a * 1e6:.1f} µA"


def positions_text(positions: Iterable[int]) -> str:
    """Such as "positions 1 to 60, 72"."""
    ordered = sorted(positions)
    runs = [[at for _, at in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    listed = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"position{'s' * (len(ordered) > 1)} {listed}"

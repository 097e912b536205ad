"""Finds read-outs that repeat an earlier one. An old file in place of a new one would pass any lot."""

import math
from collections import defaultdict
from collections.abc import Iterable

from analysis.wording import listed, number

_TOO_MANY_TO_RECUR = 5
"""Different values. Fewer may all come again on a coarse display."""


def copy_warnings(
    readings: Iterable[tuple[str, str, float, str, float]], since_hours: float = 0.0
) -> list[str]:
    """Each reading is a lot, a parameter, the hours, a device and a value."""
    columns = defaultdict[tuple[str, str], dict[float, dict[str, float]]](dict)
    for lot, name, hours, device, value in readings:
        columns[lot, name].setdefault(hours, {})[device] = value
    copies = defaultdict[tuple[str, float, float], list[str]](list)
    for (lot, name), by_hours in columns.items():
        for hours, values in by_hours.items():
            if hours < since_hours or len(set(values.values())) < _TOO_MANY_TO_RECUR:
                continue
            if same := [then for then in by_hours if then < hours and _is_copy(values, by_hours[then])]:
                copies[lot, hours, min(same)].append(name)
    return [
        f"At {number(hours, 4)} h every reading of {listed(names)}{f' in lot {lot}' * bool(lot)} is the same "
        f"as at {number(then, 4)} h. Check that it is not that read-out's file."
        for (lot, hours, then), names in sorted(copies.items())
    ]


def _is_copy(new: dict[str, float], old: dict[str, float]) -> bool:
    return all(math.isclose(value, old.get(device, math.nan)) for device, value in new.items())

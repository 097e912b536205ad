"""Which positions conduct in each step. No two positions conduct in the same set of steps."""

import math
from collections.abc import Sequence

Group = frozenset[int]


def by_halves(positions: Sequence[int]) -> list[Group]:
    """For relays: each bit of a position's index, set and then clear. 100 positions take 14 steps."""
    bits = max((len(positions) - 1).bit_length(), 1)
    groups = (
        frozenset(position for index, position in enumerate(positions) if index >> bit & 1 == value)
        for bit in range(bits)
        for value in (0, 1)
    )
    return [group for group in groups if group]


def by_rows_and_columns(positions: Sequence[int]) -> list[Group]:
    """For hands, which should move few plugs: 100 positions take 10 plugs and 20 steps."""
    width = math.ceil(math.sqrt(len(positions)))
    rows = [frozenset(positions[start : start + width]) for start in range(0, len(positions), width)]
    columns = [frozenset(positions[start::width]) for start in range(width)]
    return min(rows + columns, one_by_one(positions), key=len)


def one_by_one(positions: Sequence[int]) -> list[Group]:
    return [frozenset({position}) for position in positions]

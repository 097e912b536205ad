"""What a tester's file holds, whatever its format."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self, TypeVar

from analysis.errors import InputError

SAME_HOURS = 0.98
"""Lots that were read at 1000 and at 1008 h have all reached one read-out."""

_Entry = TypeVar("_Entry")


@dataclass
class Sheet:
    """Every list has one entry for each row of readings."""

    name: str
    devices: list[str]
    values: dict[str, list[float]] = field(default_factory=dict)
    """By parameter, in its unit. NaN is no reading, and infinity one over the tester's range."""
    units: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, dict[int, float]] = field(default_factory=dict)
    """Parameter → row → the number in a cell such as `<0.5` or `>1000`."""
    earlier: dict[str, dict[int, list[float]]] = field(default_factory=dict)
    """Parameter → row → the results before its value, where a tester repeated the test."""
    labels: dict[str, list[str]] = field(default_factory=dict)
    """`lot` and `role`, where the file has them."""
    numbers: dict[str, list[float]] = field(default_factory=dict)
    """`hours`, `failed_hours` and `temperature_c`, where the file has them and they were asked for."""
    dead: dict[int, str] = field(default_factory=dict)
    """Row → the word, such as `short`, that stands in place of a reading or as its status."""
    unreadable: dict[str, InputError] = field(default_factory=dict)
    """Parameters with a bad cell, which matters only to those who need them."""
    simulated: bool = False
    warnings: list[str] = field(default_factory=list)

    def only(self, rows: list[int]) -> Self:
        def kept(by_row: dict[int, _Entry]) -> dict[int, _Entry]:
            return {new: by_row[old] for new, old in enumerate(rows) if old in by_row}

        def cut(columns: dict[str, list[_Entry]]) -> dict[str, list[_Entry]]:
            return {name: [column[row] for row in rows] for name, column in columns.items()}

        return replace(
            self,
            devices=[self.devices[row] for row in rows],
            values=cut(self.values),
            bounds={name: kept(each) for name, each in self.bounds.items()},
            earlier={name: kept(each) for name, each in self.earlier.items()},
            labels=cut(self.labels),
            numbers=cut(self.numbers),
            dead=kept(self.dead),
        )

    def fill_lots_down(self) -> None:
        """Merged cells, and people too, name a lot only on the first row of its devices."""
        lots = self.labels.setdefault("lot", [""] * len(self.devices))
        with_lot = {device for device, lot in zip(self.devices, lots, strict=True) if lot}
        headings = all(this != following for this, following in pairwise(filter(None, lots)))
        if lots[0] and headings and with_lot != set(self.devices):
            for row in range(1, len(lots)):
                lots[row] = lots[row] or lots[row - 1]
            self.warnings.append(f"{self.name}: rows without a lot were taken to be of the lot above them.")


def told_apart(names: list[str], marks: list[int] | None = None) -> list[str]:
    """Tests that share a name all get a mark, or a count, so that none passes for the only one."""
    counts, seen, unique = Counter(names), Counter[str](), []
    for index, name in enumerate(names):
        seen[name] += 1
        unique.append(name if counts[name] == 1 else f"{name} #{marks[index] if marks else seen[name]}")
    return told_apart(unique) if marks else unique

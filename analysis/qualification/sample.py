"""The devices under judgement and their readings, from run files or tables alike."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from analysis.errors import InputError
from analysis.qualification.names import unit_factor
from analysis.qualification.rules import Measured
from analysis.qualification.specification import Parameter
from analysis.sources.flags import RaisedFlag
from analysis.sources.run_format import Run
from analysis.wording import quoted

Series = dict[float, list[Measured]]
"""Stress hours → the readings then, of which there are several where one was repeated."""


class Trip(NamedTuple):
    hours: float
    cause: str


@dataclass
class Device:
    name: str
    lot: str
    role: str = "stressed"
    serial: str = ""
    readings: defaultdict[str, Series] = field(default_factory=lambda: defaultdict(dict))
    """By the specification's name for the parameter, in the unit that it is judged in."""
    trip: Trip | None = None
    end_hours: float = math.inf
    """A reading is its last only from here on."""
    obstacle: str = ""
    """Why it cannot pass, whatever its readings."""
    credited_hours: float = math.nan
    """Where a run knows that it earned fewer than the run's."""
    temperature_c: float = math.nan
    stress: str = ""
    """What was asked for, in words."""
    flags: list[RaisedFlag] = field(default_factory=list)
    planned_hours: float = math.nan
    """The stress hours that its run was set to."""
    run_is_complete: bool = True

    @property
    def lost_current(self) -> bool:
        return any(flag.kind == "no_current" for flag in self.flags)

    def add(self, parameter: str, hours: float, value: float, uncertainty: float = math.nan) -> None:
        if not math.isnan(value):
            self.readings[parameter].setdefault(hours, []).append(Measured(value, uncertainty))


@dataclass
class Sample:
    sources: list[Path]
    devices: list[Device] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    """Of the specification's parameters that were found."""
    runs: dict[Path, Run] = field(default_factory=dict)
    simulated: bool = False
    warnings: list[str] = field(default_factory=list)

    def factor(self, rule: Parameter, stated: str, source: object) -> float:
        """To the specification's unit or, if it has none, to that of the first file."""
        unit = self.units.setdefault(rule.name, stated if rule.unit is None else rule.unit)
        if unit and not stated and rule.unit:
            self.warnings.append(f"{source}: {rule.name} states no unit; {unit} was assumed.")
            return 1.0
        if (factor := unit_factor(stated, unit)) is None:
            raise InputError(
                f"{source}: {rule.name} is in {stated or 'no stated unit'}, which cannot be converted to "
                f"{unit or 'a plain number'}. Correct the unit there, or in the specification."
            )
        if factor != 1 and rule.unit is None:
            self.warnings.append(
                f"The files give {rule.name} in several units, and its limits were taken to be in {unit}. "
                "State its `unit` in the specification."
            )
        return factor

    def lacks(self, source: object, wanted: list[str], offered: Iterable[str]) -> None:
        if wanted:
            self.warnings.append(
                f"{source} has no readings of {quoted(wanted)}. It has {quoted(offered) or 'none'}. "
                "Name each parameter in the specification as the file does."
            )


def short_name(path: Path) -> str:
    """Every run file is called run.h5, so it goes by its folder."""
    return path.resolve().parent.name if path.name == "run.h5" else path.name.partition(".")[0] or path.name


def distinct_names(paths: list[Path]) -> dict[Path, str]:
    names = {path: short_name(path) for path in paths}
    return names if len(set(names.values())) == len(paths) else {path: str(path) for path in paths}

"""One read-out by a laboratory's own tester, from CSV, xlsx or STDF."""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from analysis.errors import InputError
from analysis.qualification.datalog import read_datalog
from analysis.qualification.names import unit_of
from analysis.qualification.sheet import SAME_HOURS, Sheet
from analysis.qualification.stdf import is_stdf, read_stdf
from analysis.tables import TableLayout
from analysis.wording import listed, name_devices, number

# A read-out is called a little after its time, and people round.
_SLACK_HOURS = 0.05


@dataclass(frozen=True)
class TesterReadout:
    devices: list[str]
    """With or without readings."""
    units: dict[str, str]
    """By parameter, in the file's order. Empty where it states none."""
    values: dict[str, dict[str, float]]
    """Parameter → device → a finite value in that unit. A device with no reading is left out."""
    failed: list[str]
    """Devices with a word such as `short` or `open` in place of a reading, or as their status."""
    warnings: list[str]
    over: dict[str, list[str]]
    """Parameter → the devices that were over range, and so have no reading."""
    below: dict[str, list[str]]
    """Parameter → the devices whose reading is only a bound on its size, such as `<0.5`."""
    earlier: dict[str, dict[str, list[float]]]
    """Parameter → device → the results before its value, where the tester repeated the test."""


def read_sheet(path: Path, layout: TableLayout | None, timed: bool, wanted: Collection[str] = ()) -> Sheet:
    layout = layout or TableLayout()
    sheet = read_stdf(path) if is_stdf(path) else read_datalog(path, layout, timed, wanted)
    if layout.unit:
        if len(bare := [name for name, unit in sheet.units.items() if not unit]) > 1:
            raise InputError(f"{path}: --unit cannot serve several columns. State each one's in its header.")
        sheet.units |= dict.fromkeys(bare, unit_of(layout.unit) or layout.unit)
    sheet.fill_lots_down()
    return sheet


def read_tester_file(
    path: str | Path,
    layout: TableLayout | None = None,
    identify: Callable[[Sheet], list[str]] = lambda sheet: sheet.devices,
    hours: float | None = None,
    last_hours: float = -math.inf,
) -> TesterReadout:
    """Read a row for each device, with whatever parameters the tester measured. Raises `InputError`.

    `identify` gives each row's device the caller's name for it. `hours` are the read-out's, and
    `last_hours` those of the one before.
    """
    sheet = read_sheet(Path(path), layout, timed=False)
    for error in sheet.unreadable.values():
        raise error
    sheet = sheet if hours is None else _read_at(sheet, hours, last_hours)
    sheet.devices = identify(sheet)
    if twice := [name for name, times in Counter(sheet.devices).items() if times > 1]:
        raise InputError(f"{sheet.name} lists {name_devices(twice)} twice. Keep one row for each.")
    values, over, below, earlier, warnings = {}, {}, {}, {}, list(sheet.warnings)
    for name, column in sheet.values.items():
        pairs = list(zip(sheet.devices, column, strict=True))
        values[name] = {device: value for device, value in pairs if math.isfinite(value)}
        over[name] = [device for device, value in pairs if math.isinf(value)]
        below[name] = [sheet.devices[i] for i in sheet.bounds.get(name, ()) if math.isfinite(column[i])]
        earlier[name] = {sheet.devices[i]: each for i, each in sheet.earlier.get(name, {}).items()}
        if earlier[name]:
            warnings.append(
                f"{sheet.name}: {name} of {name_devices(earlier[name])} was tested more than once, "
                "and the last result is taken."
            )
        if over[name]:
            warnings.append(
                f"{sheet.name}: {name} of {name_devices(over[name])} is over range, and so no reading."
            )
    failed = [sheet.devices[i] for i in sheet.dead]
    return TesterReadout(sheet.devices, sheet.units, values, failed, warnings, over, below, earlier)


def _slack(hours: float) -> float:
    return max((1 - SAME_HOURS) * hours, _SLACK_HOURS)


def _read_at(sheet: Sheet, hours: float, last_hours: float) -> Sheet:
    """The rows nearest to a read-out. A file may give the planned hours, or those of another clock."""
    for row, failed_hours in enumerate(sheet.numbers.get("failed_hours", ())):
        if failed_hours <= hours + _slack(hours):
            sheet.dead.setdefault(row, "failed")
    times = sheet.numbers.get("hours", [])
    if not (stated := {own for own in times if math.isfinite(own)}):
        return sheet
    fresh = {
        own for own in stated if own > last_hours + _slack(last_hours) or abs(own - hours) <= _slack(hours)
    }
    nearest = min(fresh or stated, key=lambda own: abs(own - hours))
    finding = f"{sheet.name} has readings at {nearest:g} h, but this read-out is at {number(hours)} h."
    if not fresh:
        raise InputError(f"{finding} Hand in this read-out's file, or correct its hours.")
    if abs(nearest - hours) > _slack(hours):
        sheet.warnings.append(f"{finding} They are taken for it.")
    if others := {own for own in stated if abs(own - nearest) > _slack(nearest)}:
        when = listed(f"{own:g}" for own in sorted(others))
        sheet.warnings.append(
            f"{sheet.name}: the rows at {when} h are of other read-outs, and were left out."
        )
        return sheet.only([row for row, own in enumerate(times) if own not in others])
    return sheet

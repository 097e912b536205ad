"""Tables' devices, for judgement. The files may be the read-outs of one sample, or a sample each."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from analysis.errors import InputError
from analysis.qualification.names import find_parameter
from analysis.qualification.sample import Device, Sample, Trip, distinct_names
from analysis.qualification.sheet import SAME_HOURS, Sheet
from analysis.qualification.specification import Parameter, Specification
from analysis.qualification.tester_file import read_sheet
from analysis.tables import TableLayout
from analysis.wording import number, quoted


def add_tables(
    sample: Sample,
    paths: list[Path],
    specification: Specification,
    layout: TableLayout | None,
    hours: Sequence[float] | None,
) -> None:
    if hours is not None and (len(hours) != len(paths) or not all(0 <= each < math.inf for each in hours)):
        raise InputError(
            f"--hours needs the stress hours of each of the {len(paths)} tables, in their order."
        )
    wanted = [rule.name for rule in specification.parameter]
    sheets = [read_sheet(path, layout, hours is None, wanted) for path in paths]
    for index, sheet in enumerate(sheets):
        if hours is not None:
            for own in sheet.numbers.get("hours", ()):
                if not math.isclose(own, hours[index], rel_tol=1 - SAME_HOURS):
                    raise InputError(
                        f"{sheet.name} has readings at {own:g} h, but --hours gives it {hours[index]:g} h. "
                        "Correct one, or leave --hours out."
                    )
            sheet.numbers["hours"] = [float(hours[index])] * len(sheet.devices)
        elif "hours" not in sheet.numbers:
            raise InputError(f"{sheet.name} has no stress hours. Give each file's, as in --hours 0,1000.")
        sheet.labels.setdefault("role", ["stressed"] * len(sheet.devices))
        sample.simulated |= sheet.simulated
        sample.warnings += sheet.warnings
    columns = [_columns(sheet, specification) for sheet in sheets]
    if not any(columns):
        raise InputError(
            f"{sheets[0].name} has none of the parameters of {specification.origin}, "
            f"{quoted(rule.name for rule in specification.parameter)}. "
            f"It has {quoted(sheets[0].values) or 'none'}. "
            "Name each parameter in the specification as the file does."
        )
    _settle_lots(sample, sheets, columns, list(distinct_names(paths).values()))
    devices: dict[tuple[str, str], Device] = {}
    for sheet, found in zip(sheets, columns, strict=True):
        keys = list(zip(sheet.labels["lot"], sheet.devices, strict=True))
        rows = [devices.setdefault(key, Device(key[1], key[0])) for key in keys]
        _add_rows(sheet, rows, specification)
        for rule in specification.parameter:
            if rule.name in found:
                _add_readings(sample, sheet, rows, rule, found[rule.name])
    for sheet in sheets:
        # Several testers may share a read-out, each with its own parameters.
        times = set(sheet.numbers["hours"])
        read = [
            found for other, found in zip(sheets, columns, strict=True) if times & {*other.numbers["hours"]}
        ]
        sample.lacks(sheet.name, [name for name in wanted if not any(name in f for f in read)], sheet.values)
    _keep_removed(sheets, devices)
    _set_ends(sheets, devices)
    sample.devices += devices.values()


def _columns(sheet: Sheet, specification: Specification) -> dict[str, str]:
    """The specification's names → the file's."""
    found = {}
    for rule in specification.parameter:
        if name := find_parameter(rule.name, [*sheet.values, *sheet.unreadable]):
            if name in sheet.unreadable:
                raise sheet.unreadable[name]
            found[rule.name] = name
    return found


def _settle_lots(
    sample: Sample, sheets: list[Sheet], columns: list[dict[str, str]], names: list[str]
) -> None:
    """Afterwards a lot and a name mean one device, in whichever file."""
    whole = all(len(set(sheet.numbers["hours"])) > 1 for sheet in sheets)
    if not whole:
        _match_zeros(sheets)
    for sheet in sheets:
        _fill_lots([sheet])
    if not whole:
        _fill_lots(sheets)
    clash = _clash(sheets, columns)
    if clash and not whole:
        raise InputError(f"{clash} If they hold different lots, add a `lot` column.")
    if clash:
        for sheet, name in zip(sheets, names, strict=True):
            sheet.labels["lot"] = [lot or name for lot in sheet.labels["lot"]]
        if clash := _clash(sheets, columns):
            raise InputError(f"{clash} Keep one, or give each device its own name.")
    lots = [lot for sheet in sheets for lot in set(sheet.labels["lot"])]
    timed_lots = not whole and len(sheets) > 1 and len(set(lots)) == len(lots) == len(sheets)
    if timed_lots and len({sheet.numbers["hours"][0] for sheet in sheets}) == len(sheets):
        sample.warnings.append(f"Each read-out names another lot ({quoted(lots)}); they were taken for one.")
        for sheet in sheets:
            sheet.labels["lot"] = [lots[0]] * len(sheet.devices)


def _match_zeros(sheets: list[Sheet]) -> None:
    """A spreadsheet saves 007 as 7. They are one device, unless some file has both."""
    spellings: dict[str, set[str]] = defaultdict(set)
    names = [set(sheet.devices) for sheet in sheets]
    for name in filter(str.isdigit, set().union(*names)):
        spellings[name.lstrip("0")].add(name)
    longest = {
        name: max(alike, key=len)
        for alike in spellings.values()
        if all(len(alike & own) < 2 for own in names)
        for name in alike
    }
    for sheet in sheets:
        sheet.devices = [longest.get(name, name) for name in sheet.devices]


def _fill_lots(sheets: list[Sheet]) -> None:
    """People write a device's lot once."""
    named: dict[str, set[str]] = defaultdict(set)
    for sheet in sheets:
        for device, lot in zip(sheet.devices, sheet.labels["lot"], strict=True):
            named[device] |= {lot} - {""}
    for sheet in sheets:
        pairs = zip(sheet.labels["lot"], (named[device] for device in sheet.devices), strict=True)
        sheet.labels["lot"] = [lot or (min(known) if len(known) == 1 else "") for lot, known in pairs]


def _clash(sheets: list[Sheet], columns: list[dict[str, str]]) -> str:
    seen: dict[tuple[str, str, float, str], Sheet] = {}
    for sheet, found in zip(sheets, columns, strict=True):
        for lot, device, hours in zip(
            sheet.labels["lot"], sheet.devices, sheet.numbers["hours"], strict=True
        ):
            for parameter in found:
                if (other := seen.setdefault((lot, device, hours, parameter), sheet)) is not sheet:
                    files = f"{other.name} and {sheet.name}"
                    return f"{files} both give {parameter} of device {device} at {hours:g} h."
    return ""


def _add_rows(sheet: Sheet, rows: list[Device], specification: Specification) -> None:
    unknown = [math.nan] * len(rows)
    for index, device in enumerate(rows):
        if (role := sheet.labels["role"][index]) != "stressed":
            device.role = role
        failed_hours = sheet.numbers.get("failed_hours", unknown)[index]
        trips = [device.trip] if device.trip else []
        trips += [Trip(sheet.numbers["hours"][index], sheet.dead[index])] if index in sheet.dead else []
        trips += [] if math.isnan(failed_hours) else [Trip(failed_hours, "failed")]
        device.trip = min(trips, default=None)
        # A tester's own temperature column is the room's, which says nothing of the stress.
        stated_c = sheet.numbers.get("temperature_c", unknown)[index]
        if specification.test.temperature_c is not None:
            device.temperature_c = specification.test.temperature_c
        elif stated_c > specification.fit.use_temperature_c:
            device.temperature_c = stated_c
        device.stress = "" if math.isnan(device.temperature_c) else f"{device.temperature_c:g} °C"


def _add_readings(sample: Sample, sheet: Sheet, rows: list[Device], rule: Parameter, name: str) -> None:
    factor, bounds = sample.factor(rule, sheet.units[name], sheet.name), sheet.bounds.get(name, {})
    for index, (device, value) in enumerate(zip(rows, sheet.values[name], strict=True)):
        hours = sheet.numbers["hours"][index]
        for result in (*sheet.earlier.get(name, {}).get(index, ()), value):
            device.add(rule.name, hours, result * factor)
        if index in bounds and rule.least_size:
            size = float(f"{abs(bounds[index]) * factor:.12g}")
            if math.isfinite(value) or size < rule.least_size:
                device.obstacle = (
                    f"{rule.name} at {number(hours, 4)} h is only a bound, which does not show that it "
                    "keeps its limit"
                )


def _keep_removed(sheets: list[Sheet], devices: dict[tuple[str, str], Device]) -> None:
    """A socket that is empty only later held a device, which still counts."""
    for sheet in sheets:
        for index, key in enumerate(zip(sheet.labels["lot"], sheet.devices, strict=True)):
            read = index in sheet.dead or any(not math.isnan(each[index]) for each in sheet.values.values())
            if read and (devices[key].role, sheet.labels["role"][index]) == ("empty", "stressed"):
                devices[key].role = "stressed"


def _set_ends(sheets: list[Sheet], devices: dict[tuple[str, str], Device]) -> None:
    """A device is due at every later read-out of those in its lot that were last read with it."""
    times: dict[tuple[str, str], set[float]] = defaultdict(set)
    for sheet in sheets:
        for lot, name, hours in zip(sheet.labels["lot"], sheet.devices, sheet.numbers["hours"], strict=True):
            if devices[lot, name].role == "stressed":
                times[lot, name].add(hours)
    goes_on_to: dict[tuple[str, float], float] = defaultdict(float)
    for (lot, _), own in times.items():
        for hours in own:
            goes_on_to[lot, hours] = max(goes_on_to[lot, hours], *own)
    latest = max(goes_on_to.values(), default=0.0)
    for (lot, name), own in times.items():
        due = goes_on_to[lot, max(own)]
        devices[lot, name].end_hours = due if due >= SAME_HOURS * latest else latest

"""Turns an external tester's file into the command that hands it to a waiting run."""

import math
from pathlib import Path

from analysis.qualification.names import find_parameter, unit_factor
from analysis.qualification.rules import Measured, checks
from analysis.qualification.specification import Parameter, parse_specification
from analysis.qualification.tester_file import TesterReadout, read_tester_file
from analysis.tables import TableLayout
from rig.errors import UsageError
from rig.recipe.settings import Devices
from rig.records import Header
from rig.store.commands import Command
from rig.store.journal_reader import read_journal

_NEAR_REFERENCE_C = 15.0
_PLAUSIBLE_MV = (10.0, 20_000.0)

Values = dict[str, float]
"""By device id."""


def table_command(
    folder: Path, table: Path, layout: TableLayout | None, temperature_c: float | None, failed: list[str]
) -> tuple[Command, list[str]]:
    """The command, and lines that tell the operator what was understood."""
    with read_journal(folder) as journal:
        header, state = journal.header(), journal.state()
    if state.phase != "manual_readout":
        raise UsageError(f"The run in {folder} is not waiting for a table: its phase is {state.phase}.")
    reference_c = header.settings["readouts"]["reference_c"]
    if temperature_c is not None and not abs(temperature_c - reference_c) <= _NEAR_REFERENCE_C:
        raise UsageError(
            f"--temperature-c {temperature_c:g} is over {_NEAR_REFERENCE_C:g} K from the run's "
            f"{reference_c:g} °C, so these readings would not compare. Check it, or measure again."
        )
    found, ids = read_tester_file(table, layout), _ids_by_name(header)
    failed = [name.strip() for names in failed for name in names.split(",") if name.strip()]
    if unknown := [name for name in failed if name not in ids]:
        raise UsageError(f"--failed {unknown[0]}: this run has no such device.")
    listed: set[str] = set()
    for name in found.devices:
        if name not in ids:
            raise UsageError(f"{table}: this run has no device {name}. Use ids, positions or serial numbers.")
        if ids[name] in listed:
            raise UsageError(f"{table}: device {ids[name]} is listed twice. Keep one row.")
        listed.add(ids[name])
    dead = list(dict.fromkeys(ids[name] for name in (*failed, *found.failed)))
    rules = parse_specification(header.specification).parameter if header.specification else []
    gone = {*state.tripped, *state.found_empty, *header.settings["devices"].get("empty", ())}
    out = {*dead, *(name for at, name in enumerate(header.device_ids, 1) if at in gone)}
    _check_lots(table, found, header, ids)
    _check_bounds(table, found, rules, {name for name in found.devices if ids[name] not in out})
    columns = {
        parameter: {ids[name]: value for name, value in values.items() if ids[name] not in dead}
        for parameter, values in found.values.items()
    }
    if not any(columns.values()) and not dead:
        raise UsageError(f"{table} holds no reading.")

    summary, values_v = list(found.warnings), {}
    older = [name for name in ("u_ce_sat_mv", "value") if name in columns]
    if saturation := older[0] if older else find_parameter("u_ce_sat", columns):
        values_v = _saturation_v(table, columns.pop(saturation), found.units[saturation])
        summary += _ranges(
            {"U_CE,sat": {at: 1e3 * volts for at, volts in values_v.items()}}, {"U_CE,sat": "mV"}
        )
    parameters, units = _as_before(table, columns, found.units, state.parameter_units)
    summary += _ranges(parameters, units)

    wanted = [*state.parameter_units, *(each.name for each in rules)]
    given = [*parameters, *(["u_ce_sat"] if saturation else [])]
    if absent := [name for name in dict.fromkeys(wanted) if not find_parameter(name, given)]:
        summary.append(f"The table has no {', '.join(absent)}. A verdict that needs it will be incomplete.")
    read = {*values_v, *(device for values in parameters.values() for device in values)}
    if missing := [name for name in header.device_ids if name not in read | out]:
        summary.append(f"No reading for {', '.join(missing)}: stored as not measured.")
    data = {"values_v": values_v, "temperature_c": temperature_c, "failed": dead}
    return Command("table", data=data | {"parameters": parameters, "units": units}), summary


def _ids_by_name(header: Header) -> dict[str, str]:
    """A device may be named by position, serial number or id; where they clash, the id wins."""
    ids = header.device_ids
    names = {str(position): device for position, device in enumerate(ids, 1)}
    names |= {serial: device for serial, device in zip(header.serials, ids, strict=True) if serial}
    return names | {device: device for device in ids}


def _check_lots(table: Path, found: TesterReadout, header: Header, ids: dict[str, str]) -> None:
    """A tester may count each lot's devices from 1, while the run counts on through all of them."""
    lots = Devices.model_validate(header.settings["devices"]).lot_by_position
    own = dict(zip(header.device_ids, lots, strict=False))
    for name, lot in found.lots.items():
        if lot and lot in lots and lot != own[ids[name]]:
            raise UsageError(
                f"{table} has device {name} in lot {lot}, but the run has it in lot {own[ids[name]]}. "
                "Name the devices by their positions on the board, or by serial numbers."
            )


def _check_bounds(table: Path, found: TesterReadout, rules: list[Parameter], judged: set[str]) -> None:
    """A run stores only numbers, so a failure that shows as a bound would be lost."""
    for rule in rules:
        if (name := find_parameter(rule.name, found.values)) is None:
            continue
        capped = any(check.broken for check in checks(rule, Measured(1.0), Measured(math.inf)))
        doubts = {
            "over range": found.over[name] * capped,
            "only a bound": found.below[name] * bool(rule.least_size),
        }
        for fault, devices in doubts.items():
            if named := ",".join(device for device in devices if device in judged):
                raise UsageError(
                    f"{table}: {name} of {named} is {fault}, so it cannot be judged. Measure it on another "
                    f"range, pass --failed {named}, or empty the cell if there was no reading."
                )


def _saturation_v(table: Path, values: Values, unit: str) -> Values:
    if (to_mv := unit_factor(unit or "mV", "mV")) is None:
        raise UsageError(f"{table}: U_CE,sat is in {unit}, which is no voltage. Correct its header.")
    for device, value in values.items():
        if not _PLAUSIBLE_MV[0] <= value * to_mv <= _PLAUSIBLE_MV[1]:
            raise UsageError(
                f"{table}: device {device} has {value * to_mv:g} mV, which is no saturation voltage. "
                f"Give the unit with --unit, or leave the cell empty and pass --failed {device}."
            )
    return {device: value * to_mv / 1000 for device, value in values.items()}


def _as_before(
    table: Path, columns: dict[str, Values], units: dict[str, str], known: dict[str, str]
) -> tuple[dict[str, Values], dict[str, str]]:
    """Under the names, and in the units, of the run's earlier read-outs."""
    earlier = {find_parameter(name, columns): name for name in known}
    parameters, kept_units = {}, {}
    for column, values in columns.items():
        name = earlier.get(column, column)
        unit = kept_units[name] = known.get(name, units[column])
        if (factor := unit_factor(units[column], unit)) is None:
            raise UsageError(
                f"{table}: {column} is in {units[column] or 'no stated unit'}, but "
                "the run's earlier read-outs "
                f"are in {unit or 'no stated unit'}. Correct its header."
            )
        parameters[name] = {device: value * factor for device, value in values.items()}
    return parameters, kept_units


def _ranges(parameters: dict[str, Values], units: dict[str, str]) -> list[str]:
    return [
        f"{name}: {len(found)} readings, {min(found):g} to {max(found):g}{f' {units[name]}'.rstrip()}."
        for name, values in parameters.items()
        if (found := values.values())
    ]

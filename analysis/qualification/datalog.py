"""A tester's CSV or xlsx file: a row for each device and a column for each parameter."""

import math
import re
from collections.abc import Collection
from pathlib import Path

from analysis.errors import InputError
from analysis.qualification.datalog_frame import IDENTIFIERS, looks_numeric, open_datalog
from analysis.qualification.names import base_unit, find_parameter, split_header, unit_factor, unit_of
from analysis.qualification.sheet import Sheet, told_apart
from analysis.tables.grid import Cell, Row, text_of
from analysis.tables.headers import squeeze
from analysis.tables.layout import TableLayout
from analysis.tables.numbers import decimal_mark, is_missing, readings_of
from analysis.tables.table import Table
from analysis.tables.units import symbol
from analysis.wording import name_devices, quoted

_BOOKKEEPING = re.compile(
    r"(?:h|s|hw|sw|hard|soft|hardware|software)?bin(?:no|num|number|code)?"
    r"|(?:site|head|wafer|test|fail|seq|row|station|board|tester)(?:no|nr|num|number|id|count)?"
    r"|(?:die)?[xy](?:coord|pos|adr)?|pass(?:fail|fg|flag)?|pf|index|ttime|date(?:time|code)?|timestamp"
    r"|operator|comments?|notes?|remarks?|status|verdict"
)
_NO_PARAMETERS = (*IDENTIFIERS, "hours", "temperature_c", "readout", "failed_hours", "simulated", "kind")
_LOT = ("lotid", "lotno", "lotnumber", "batch", "партия")
_OTHER_LOT = ("lotname", "lotcode", "batchno", "batchid", "batchnumber", "waferlot", "assemblylot", "charge")
_YES = ("true", "yes", "y", "x", "1", "да", "истина")
_CONTROL = re.compile(r"(?:control|ctrl|unstressed|контр\w*)(?:[\W_]*\d+|s)?", re.IGNORECASE)
_DEAD = ("short", "shorted", "open", "fail", "failed", "dead", "кз", "обрыв", "отказ")
_STATUS = re.compile(r"(?:test|device|part|dut)?(?:status|state)|статус|состояние")
_FAILED = ("failed", "отказ")
_OVER = ("over", "ovr", "ovf", "ovl", "ol", "overflow", "overload", "overrange", "inf", "+inf")
_UNIT_COLUMN = ("", "unit", "units", "uom", "einheit", "едизм")
_BEFORE = ("pre", "initial", "before", "baseline")
_WHEN = re.compile(r"(?<![^\W_])(?:\d+(?:\.\d+)?\s*(?:h|hrs?|hours|ч)|pre|post|before|after)(?![^\W_])", re.I)
_PARAMETER_COLUMN = re.compile(r"(?:param(?:eter)?|test|item)(?:name)?|параметр")
_VALUE_COLUMN = ("value", "result", "reading", "значение")
_OVERLOAD = 9.9e37
# Testers mark a result outside their own limits with a star or an F.
_CELL = re.compile(r"([<>≤≥]?)=?\s*\*?(.*?\d\.?)\s*([^\d\s*(]*)\s*(?:\*|\(F\)| F)?")


def read_datalog(path: Path, layout: TableLayout, timed: bool, wanted: Collection[str]) -> Sheet:
    """`timed`: the file must say when each row was read. A `wanted` name is a parameter in any case."""
    table, device, units = open_datalog(path, layout, by_serial=bool(wanted))
    if timed and {"stress_hours", "time_utc", "trip_cause"} <= set(table.names):
        raise InputError(f"{path} is a run's export, without its record. Give the run file itself.")
    _check_shape(table, wanted)
    lot = table.find("lot", _LOT)
    if lot is None:
        measured = [i for i, unit in enumerate(units) if unit]  # A charge may be one in nC.
        lot = table.find("lot", _OTHER_LOT, measured)
    labels = {
        "lot": lot,
        "role": table.find("role", ("group",)),
        "control": table.find("control"),
    }
    numbers = _time_columns(table, timed)
    taken = {device, *labels.values(), *numbers.values()}
    columns = [i for i in range(len(table.names)) if i not in taken and _is_parameter(table, i, wanted)]
    table.rows = [r for r in table.rows if any(r.cells[i] != "" for i in (device, *columns))]
    cells = [_split(row.cells[i])[1] for row in table.rows for i in (*columns, *numbers.values())]
    table.mark = layout.decimal or decimal_mark(cells, table.grid.delimiter)

    sheet = Sheet(table.grid.name, _texts(table, device), warnings=table.warnings)
    for row, name in zip(table.rows, sheet.devices, strict=True):
        if not name:
            raise table.error(row, "this row has no device. Fill it in, or remove the row.")
        if re.fullmatch(r"\d[.,]\d+[eE]\+\d\d", name):
            raise table.error(row, f"a spreadsheet has rounded the device to {name}. Enter it as text.")
    renamed = {table.find(name): name for name in layout.columns if name not in (*_NO_PARAMETERS, *labels)}
    renamed |= {i: name for i, name in enumerate(table.names) if name in wanted}
    names = [renamed.get(i) or split_header(table.names[i])[0] for i in columns]
    for column, name in zip(columns, told_apart(names), strict=True):
        try:
            _read_column(table, sheet, column, name, units[column])
        except InputError as error:
            sheet.unreadable[name] = error
    for column in range(len(table.names)):
        if column not in (device, *columns):
            _read_failures(table, sheet, column)
    for role, column in numbers.items():
        sheet.numbers[role] = [_condition(table, row, column, role, units[column]) for row in table.rows]
    if labels["lot"] is not None:
        table.tidy_names(labels["lot"])
        sheet.labels["lot"] = _texts(table, labels["lot"])
    sheet.labels["role"] = [_role(row, device, labels) for row in table.rows]
    sheet.simulated = any(text.casefold() in _YES for text in _texts(table, table.find("simulated")))
    return sheet


def _check_shape(table: Table, wanted: Collection[str]) -> None:
    """Refuses a column for each read-out, and a row for each parameter."""
    names = {i: name for i, name in enumerate(table.names) if name not in wanted}
    measured = [name for i, name in names.items() if any(looks_numeric(row.cells[i]) for row in table.rows)]
    timed = {name: squeeze(_WHEN.sub("", name)) for name in measured if _WHEN.search(name)}
    wide = [name for name, rest in timed.items() if [*timed.values()].count(rest) > 1]
    long = [
        name
        for i, name in names.items()
        if _PARAMETER_COLUMN.fullmatch(squeeze(name))
        and name not in measured
        and len({*_texts(table, i)}) > 1
    ]
    if wide:
        fault = f"{quoted(wide, 4)} are columns for each read-out"
    elif long and any(squeeze(name) in _VALUE_COLUMN for name in measured):
        fault = f"{long[0]!r} gives each parameter its own row"
    else:
        return
    raise table.error(
        table.head,
        f"{fault}. Give a row for each device and read-out, and a column for each parameter, "
        "as in 'device, hours, Vth (V), Idss (nA)'.",
    )


def _texts(table: Table, column: int | None) -> list[str]:
    return [] if column is None else [text_of(row.cells[column]) for row in table.rows]


def _read_failures(table: Table, sheet: Sheet, column: int) -> None:
    """A status counts. Any other FAIL beside readings is the tester's verdict, by its own limits."""
    name = squeeze(table.names[column])
    is_status = name in _FAILED or _STATUS.fullmatch(name)
    passed_over: dict[str, list[str]] = {}
    for index, word in enumerate(map(str.casefold, _texts(table, column))):
        if (name in _FAILED and word in _YES) or (is_status and word in ("f", "failure")):
            word = "failed"
        if word not in _DEAD or index in sheet.dead:
            continue
        if is_status or all(math.isnan(values[index]) for values in sheet.values.values()):
            sheet.dead[index] = word
        else:
            passed_over.setdefault(word, []).append(sheet.devices[index])
    for word, devices in passed_over.items():
        table.warn(
            f"{table.names[column]!r} says {word!r} of {name_devices(dict.fromkeys(devices))}, but only the "
            "readings count. To count that as a failure, call the column Status."
        )


def _time_columns(table: Table, timed: bool) -> dict[str, int]:
    if not timed:
        # Only these names are sure: a tester's `Time` or `Temp` is that of the measurement.
        sure = {"hours": "hours", "stresshours": "hours", "failedhours": "failed_hours"}
        names = [squeeze(re.sub(r"[(\[]h(?:rs?)?[)\]]$", "", name)) for name in table.names]
        found = {sure[name]: i for i, name in enumerate(names) if name in sure}
        return found | {
            role: i
            for role in sure.values()
            if role in table.layout.columns and (i := table.find(role)) is not None
        }
    hours = table.find("hours")
    if hours is None:
        raise table.error(
            table.head,
            f"no column gives the hours of stress among {quoted(table.names)}. Add one, name it with "
            "--column hours=HEADER, or give each file's with --hours, as in --hours 0,1000.",
        )
    columns = {"hours": hours} | {role: table.find(role) for role in ("failed_hours", "temperature_c")}
    return {role: column for role, column in columns.items() if column is not None}


def _condition(table: Table, row: Row, column: int, role: str, unit: str) -> float:
    if role == "temperature_c":
        stated = table.header(column).unit
        return table.number(row, column, stated, "°C") if looks_numeric(row.cells[column]) else math.nan
    if text_of(row.cells[column]).casefold() in _BEFORE:
        return 0.0
    hours = table.number(
        row, column, symbol(unit or table.header(column).unit or table.layout.time_unit or ""), "h"
    )
    if role == "hours" and not hours >= 0:
        raise table.error(row, "this row needs its hours of stress, from 0 for the first reading.")
    return hours


def _role(row: Row, device: int, labels: dict[str, int | None]) -> str:
    said = {role: text_of(row.cells[i]).casefold() for role, i in labels.items() if i is not None}
    names = (said.get("role", ""), said.get("lot", ""), text_of(row.cells[device]))
    if said.get("control") in _YES or any(map(_CONTROL.fullmatch, names)):
        return "control"
    return "empty" if said.get("role") == "empty" else "stressed"


def _is_parameter(table: Table, column: int, wanted: Collection[str]) -> bool:
    name, unit = split_header(table.names[column])
    if name in wanted or table.names[column] in wanted:
        return True
    electrical = base_unit(unit) in ("V", "A", "Ω")
    if not name or squeeze(name) in _FAILED or (_BOOKKEEPING.fullmatch(squeeze(name)) and not electrical):
        return False
    if not electrical and any(table.header(column).rank(role) in (0, 1) for role in _NO_PARAMETERS):
        return False
    cells = [_split(row.cells[column])[1] for row in table.rows]
    if electrical or any(find_parameter(each, [name]) for each in wanted):
        # Every device may have failed it, or be over range.
        return any(looks_numeric(cell) or squeeze(text_of(cell)) in (*_DEAD, *_OVER) for cell in cells)
    return any(map(looks_numeric, cells))


def _split(cell: Cell) -> tuple[str, Cell, str]:
    """A cell's < or >, its number, and what follows it."""
    match = _CELL.fullmatch(cell) if isinstance(cell, str) and len(cell) < 60 else None
    if not match or str(cell).startswith("="):
        return "", cell, ""
    return {"≤": "<", "≥": ">"}.get(match[1], match[1]), match[2], "" if match[3] == "F" else match[3]


def _read_column(table: Table, sheet: Sheet, column: int, name: str, stated: str) -> None:
    split = [_split(row.cells[column]) for row in table.rows]
    if (beside := column + 1) < len(table.names) and squeeze(table.names[beside]) in _UNIT_COLUMN:
        units = [unit_of(text) or "" for text in _texts(table, beside)]
        split = [(sign, cell, own or unit) for (sign, cell, own), unit in zip(split, units, strict=True)]
    in_cells = next((unit for _, _, suffix in split if (unit := unit_of(suffix))), "")
    unit, values, bounds = stated or in_cells, [], {}
    for index, (row, (sign, cell, suffix)) in enumerate(zip(table.rows, split, strict=True)):
        word, written = text_of(cell).casefold(), readings_of(cell)[0].values()
        if word in _DEAD:
            sheet.dead[index] = word
        if word in _DEAD or is_missing(cell) or 9.91e37 in written:  # SCPI's "not a number"
            values.append(math.nan)
        elif squeeze(word) in _OVER or any(abs(value) >= _OVERLOAD for value in written):
            values.append(math.inf)
        else:
            # A bare prefix, as in 12.5n, belongs to the column's unit.
            factor = unit_factor(suffix or unit, unit) or unit_factor(suffix + base_unit(unit), unit)
            if factor is None:
                raise table.error(
                    row,
                    f"{text_of(row.cells[column])!r} in column {name!r} is no value in "
                    f"{unit or 'a stated unit'}. Correct the cell, or the unit in the header.",
                )
            value = float(f"{table.number(row, column, '', '', cell) * factor:.14g}")
            if sign:
                bounds[index] = value
            # Away from zero is over range: `>1000`, and a P-channel part's `<-1000`.
            values.append(math.inf if sign == ("<" if value < 0 else ">") else value)
    if below := [sheet.devices[index] for index in bounds if math.isfinite(values[index])]:
        table.warn(
            f"{name} of {name_devices(dict.fromkeys(below))} is below a bound, and was taken as that bound."
        )
    sheet.values[name], sheet.units[name], sheet.bounds[name] = values, unit, bounds

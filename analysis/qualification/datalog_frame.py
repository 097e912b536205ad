"""Finds the header, the units and the devices' rows among all that a tester writes around them."""

import re
from pathlib import Path

from analysis.errors import InputError
from analysis.qualification.names import split_header, unit_of
from analysis.tables.grid import HEADER_WITHIN_ROWS, Cell, Row, text_of
from analysis.tables.headers import is_summary, squeeze
from analysis.tables.layout import TableLayout
from analysis.tables.numbers import is_missing
from analysis.tables.table import Table, matching, read_grid, take_rows
from analysis.wording import quoted

IDENTIFIERS = ("device", "position", "serial")
_UNITS = re.compile(r"(?:limit|test|result)?units?|uom|einheit|единиц\w*|едизм")
_NAMES = re.compile(r"(?:test|item|param(?:eter)?)s?(?:name|item)?|name|параметр")
_SIDE = "(?:lo|low|lower|hi|high|up|upper|min|max|l|h|u)"
_OTHERS = re.compile(
    rf"{_SIDE}?(?:spec|test)?(?:limits?|lim|specs?){_SIDE}?|[lu][st]?l|hl|lo|low|lower|hi|high|upper|typ|nominal"
    r"|target|test(?:no|nr|num|number|id)|(?:test)?conditions?\d*|bias\d*|cpk?|yield|range|норма\w*|предел\w*"
)
_NUMERIC = re.compile(r"[<>]?\s*[-+−]?[.,]?\d[\d.,eE+\- ]*[^\d\s]{0,5}")


def open_datalog(path: Path, layout: TableLayout, by_serial: bool) -> tuple[Table, int, list[str]]:
    """The table of devices, its column that names them, and each column's unit.

    `by_serial`: serial numbers outrank a running number or a socket, which may differ between read-outs.
    """
    grid = read_grid(path, layout, lambda rows: _find_head(rows, layout) is not None)
    if not grid.rows:
        raise InputError(f"{grid.name} is empty.")
    if (index := _find_head(grid.rows, layout)) is None:
        widest = max(grid.rows[:HEADER_WITHIN_ROWS], key=lambda row: len(_filled(row)))
        raise InputError(
            f"{grid.place(widest)}: expected a header such as 'device, Vth (V), Idss (nA)', but found "
            f"{quoted(_filled(widest))}. Add or rename the headers, or use --column device=HEADER."
        )
    table = Table(grid, layout, grid.rows[:index], _whole_head(grid.rows, index), [], [])
    below = [row for row in grid.rows[index + 1 :] if row.cells != grid.rows[index].cells]
    below = [row for row in below if not re.match(r"# (?!\d+$)", text_of(row.cells[0]))]
    device = _device_column(table, [row for row in below if not _label(row)])
    serial = _serial_column(table, device, [row for row in below if not _label(row)])
    if serial is not None and by_serial:
        device = serial
    elif serial is not None:
        other = table.names[serial]
        table.warn(f"devices go by {table.names[device]!r}. For {other!r}, give --column device={other}.")
    unit_rows = [row for row in table.titles if _UNITS.fullmatch(_label(row))]
    body, skipped = list[Row](), list[str]()
    for row in below:
        name = _cell(row, device)
        label = _label(Row(row.number, [name])) or _label(row)
        others = [
            text_of(cell).strip("()[]") for i, cell in enumerate(row.cells) if i != device and cell != ""
        ]
        stated = [text for text in others if not _is_blank(text)]
        if _UNITS.fullmatch(label) or (not body and stated and all(map(unit_of, stated))):
            unit_rows.append(row)
        elif label and (is_missing(name) or squeeze(text_of(name)) == label):
            skipped += _filled(row)[:1] if body else []
        elif not body and is_missing(name) and any(map(unit_of, stated)):
            unit_rows.append(row)
        elif not body and is_missing(name):
            table.warn(f"row {row.number} names no device, and was taken for limits or conditions.")
        else:
            body.append(row)
    if skipped:
        table.warn(f"the rows labelled {quoted(dict.fromkeys(skipped))} are no devices, and were left out.")
    take_rows(table, body)
    if not table.rows:
        raise table.error(table.head, "there are no devices under this header.")
    table.tidy_names(device)
    return table, device, _units(table, unit_rows)


def looks_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or (len(cell) < 60 and bool(_NUMERIC.fullmatch(cell)))


def _is_blank(unit: str) -> bool:
    return is_missing(unit) and unit != "nA"


def _cell(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


def _filled(row: Row) -> list[str]:
    return [text_of(cell) for cell in row.cells if cell != ""]


def _label(row: Row) -> str:
    """What a row of units, limits, conditions or statistics begins with, squeezed; otherwise nothing."""
    first = next(iter(_filled(row)), "")
    word = squeeze(first)
    return (
        word if is_summary(first) or any(kind.fullmatch(word) for kind in (_UNITS, _NAMES, _OTHERS)) else ""
    )


def _whole_head(rows: list[Row], index: int) -> Row:
    """Some testers name their tests some rows above the header, which then only says `Serial, Bin`."""
    head = rows[index]
    above = next((row for row in reversed(rows[:index]) if _NAMES.fullmatch(_label(row))), None)
    if above is None or any(cell != "" for cell in head.cells[len(_filled(head)) :]):
        return head
    return Row(head.number, [*_filled(head), *above.cells[len(_filled(head)) :]])


def _find_head(rows: list[Row], layout: TableLayout) -> int | None:
    """Of the possible headers, the one with the most numbers beneath. `Part, IRF540` is a title."""
    merits = {}
    for index, row in enumerate(rows[:HEADER_WITHIN_ROWS]):
        texts = [text_of(cell) for cell in row.cells]
        if not any(matching(texts, role, (), layout) for role in IDENTIFIERS):
            continue
        names = [text_of(cell) for cell in _whole_head(rows, index).cells]
        named = [i for i, name in enumerate(names) if name and not looks_numeric(name)]
        if len(named) < 2 or all(unit_of(names[i]) for i in named[1:]):
            continue
        after = (r for r in rows[index + 1 : index + 30] if not _label(r) and len(_filled(r)) > 1)
        data = next(
            (r for r in after if not any(unit_of(text.strip("()[]")) for text in _filled(r)[1:])), row
        )
        merits[index] = sum(looks_numeric(_cell(data, i)) for i in named), len(named), not _label(row)
    return max(merits, key=merits.__getitem__, default=None)


def _device_column(table: Table, rows: list[Row]) -> int:
    """A column that says the same in every row holds the part's type, if another tells the devices apart."""
    constant = [i for i in range(len(table.names)) if len({_cell(row, i) for row in rows} - {""}) < 2]
    for passed_over in (constant, []):
        for role in IDENTIFIERS:
            if (column := table.find(role, taken=passed_over)) is not None:
                return column
    raise table.lacks("device")


def _serial_column(table: Table, device: int, rows: list[Row]) -> int | None:
    """One that names the devices more surely than the column that was found."""
    if "device" in table.layout.columns or table.header(device).rank("device") == 0:
        return None
    serial = table.find("serial", taken=[device])
    return serial if serial is not None and len({_cell(row, serial) for row in rows} - {""}) > 1 else None


def _units(table: Table, unit_rows: list[Row]) -> list[str]:
    units = [split_header(name)[1] for name in table.names]
    for row in unit_rows:
        for column, cell in enumerate(row.cells[: len(units)]):
            text = text_of(cell).strip("()[] ")
            if _is_blank(text) or _UNITS.fullmatch(squeeze(text)):
                continue
            unit = unit_of(text) or text
            if units[column] not in ("", unit):
                name = table.names[column]
                raise table.error(
                    row, f"{name!r} is in {units[column]} and also in {unit}. Keep the true unit."
                )
            units[column] = unit
    return units

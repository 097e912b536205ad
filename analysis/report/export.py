"""A run or a table as CSV or xlsx, in the long form that `read_table` reads back."""

import csv
import io
import math
from collections.abc import Hashable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.saving import check_target, save
from analysis.sources.flags import flags_in
from analysis.sources.from_run import (
    Column,
    column_of,
    failure_spans,
    hours_aged,
    leakage_watched,
    left_out,
)
from analysis.sources.measurements import find_files, is_run, read_parameter
from analysis.sources.run_file import read_run
from analysis.sources.run_format import Reading, Run
from analysis.tables import TableLayout
from analysis.tables.grid import FORMULA_START
from analysis.tables.headers import has_role
from analysis.tables.workbook import READINGS_SHEET
from analysis.wording import printable

_Value = str | float | bool
_Sheet = list[dict[str, _Value]]
_WIDEST_COLUMN = 80


def export(
    source: str | Path, out: str | Path, layout: TableLayout | None = None, parameter: str | None = None
) -> list[str]:
    """Write `out`, whose suffix chooses the format. Returns what was assumed in reading a table."""
    (source,), out = find_files(source), Path(out)
    check_target(out, (".csv", ".xlsx"), [source])
    warnings: list[str] = []
    if is_run(source):
        run = read_run(source)
        sheets = {
            READINGS_SHEET: list(_readings(run, column_of(run, parameter, source), source)),
            "Events": _events(run),
            "About": _about(run),
        }
        if not sheets[READINGS_SHEET]:
            warnings.append(f"{source} has no read-out yet, so there are no readings to export.")
    else:
        rows, warnings = _table(read_parameter(source, parameter, layout))
        sheets = {READINGS_SHEET: rows}
    save(out, _csv(sheets[READINGS_SHEET]) if out.suffix.lower() == ".csv" else _xlsx(sheets))
    return warnings


def _utc(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _readings(run: Run, column: Column, source: Path) -> Iterator[dict[str, _Value]]:
    """The hours are equivalent hours, so the oven's temperature is left out: it would count twice."""
    devices, readouts, hours = run.devices, run.readouts, hours_aged(run)
    reasons, tester = left_out(run), run.parameters
    sound, found = failure_spans(run, leakage_watched(run, source))
    # A tester's name for a parameter must not be taken for one of the columns that are read back.
    names = [f"measured {name}" if has_role(name) or name == "flags" else name for name in tester.name]
    headers = [f"{name} ({unit})" if unit else name for name, unit in zip(names, tester.unit, strict=True)]
    flags = flags_in(run)
    for d, device in enumerate(devices.id):
        flag_kinds = ",".join(flag.kind for flag in flags if flag.device == device)
        for r, kind in enumerate(readouts.kind if devices.role[d] != "empty" else ()):
            yield {
                "device": device,
                "hours": hours[r, d],
                "value": column.values[r, d],
                "unit": column.unit,
                "kind": kind,
                "status": Reading(column.status[r, d]).name.lower(),
                "readout": r + 1,
                "stress_hours": readouts.stress_hours[r],
                "time_utc": _utc(readouts.time[r]),
                "readout_temperature_c": readouts.temperature[r],
                "h21e": readouts.h21e[r, d],
                "i_ceo_ua": readouts.i_ceo[r, d] * 1e6,
                "position": int(devices.position[d]),
                "serial": devices.serial[d],
                "failed_hours": found[d],
                "trip_cause": devices.trip_cause[d],
                "simulated": run.simulated,
                "u_ce_sat_raw_mv": readouts.u_ce_sat[r, d] * 1e3,
                "failed_from_hours": sound[d],
                "lot": devices.lot[d],
                "role": devices.role[d],
                "excluded": "" if devices.role[d] == "control" else reasons.get(device, ""),
                **{header: tester.value[p, r, d] for p, header in enumerate(headers)},
                "flags": flag_kinds,
            }


def _events(run: Run) -> _Sheet:
    events = run.events
    return [
        {
            "time_utc": _utc(events.time[i]),
            "stress_hours": events.stress_hours[i],
            "kind": kind,
            "device": events.device[i],
            "message": events.message[i],
        }
        for i, kind in enumerate(events.kind)
    ]


def _about(run: Run) -> _Sheet:
    facts: dict[str, _Value] = {
        "data": "SIMULATED" if run.simulated else "measured",
        "outcome": run.outcome,
        "reason": run.reason,
        "lot": run.provenance.lot,
        **{
            name: getattr(run.provenance, name)
            for name in ("part", "laboratory", "customer", "report_number")
        },
        "operator": run.provenance.operator,
        "software_version": run.provenance.software_version,
        "stress_hours_achieved": run.stress_hours,
    }
    return [{"name": name, "entry": entry} for name, entry in (facts | vars(run.conditions)).items()]


def _table(frame: pd.DataFrame) -> tuple[_Sheet, list[str]]:
    about = frame.attrs
    frame = pd.DataFrame(dict(frame.items()))
    time_word = "hours" if about["time_unit"] == "h" else about["time_unit"]
    if "value" not in frame:
        frame = frame.assign(
            from_hours=frame["from_hours"].fillna(frame["hours"]),
            hours=frame["hours"].where(frame["failed"]),
            failed=frame["failed"].map({True: "failed", False: "censored"}),
        ).rename(columns={"failed": "status"})
        names = {"from_hours": f"from_{time_word}", "hours": f"to_{time_word}"}
        return _described(_rows(frame.rename(columns=names)), about), about["warnings"]
    rows = _rows(frame)
    for device in about["failures"].keys() - set(frame["device"]):
        rows.append(dict.fromkeys(rows[0], math.nan) | {"device": device, "hours": 0.0})
    repeats = frame.groupby(["device", "hours"]).cumcount().tolist() + [0] * (len(rows) - len(frame))
    repeated = any(repeats)
    for row, repeat in zip(rows, repeats, strict=True):
        if about["unit"]:
            row["unit"] = about["unit"]
        if repeated:
            row["repeat"] = repeat + 1
        if about["failures"]:
            row["failed_hours"] = about["failures"].get(row["device"], math.nan)
        if about["failures_from"]:
            row["failed_from_hours"] = about["failures_from"].get(row["device"], math.nan)
    rows = [{time_word if name == "hours" else name: row[name] for name in row} for row in rows]
    return _described(rows, about), about["warnings"]


def _rows(frame: pd.DataFrame) -> _Sheet:
    return [{str(name): cell for name, cell in row.items()} for row in frame.to_dict("records")]


def _described(rows: _Sheet, about: Mapping[Hashable, Any]) -> _Sheet:
    """With what the table said of each device."""
    labels = about["labels"] | ({"excluded": about["excluded"]} if about["excluded"] else {})
    for row in rows:
        row |= {header: texts.get(row["device"], "") for header, texts in labels.items() if header not in row}
        if about["simulated"]:
            row["simulated"] = True
    return rows


def _lines(sheet: _Sheet) -> list[list[_Value]]:
    head: list[_Value] = list(sheet[0]) if sheet else ["device", "hours", "value"]
    return [head, *(list(row.values()) for row in sheet)]


def _csv(sheet: _Sheet) -> bytes:
    def cell(value: _Value) -> str:
        if isinstance(value, str):
            # A spreadsheet would run it; the apostrophe is dropped again by `read_table`.
            return "'" * bool(FORMULA_START.match(value)) + printable(value)
        if isinstance(value, bool):
            return str(value).lower()
        return "" if math.isnan(value) else f"{value:.14g}"

    text = io.StringIO()
    csv.writer(text).writerows(map(cell, line) for line in _lines(sheet))
    # Excel needs the byte-order mark to recognise UTF-8, and plain ASCII is better off without it.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _xlsx(sheets: dict[str, _Sheet]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)

    def cell(value: _Value) -> object:
        if not isinstance(value, str):
            return value if math.isfinite(value) else None
        text = WriteOnlyCell(page, printable(value))
        text.data_type, text.number_format = "s", "@"  # openpyxl takes text that begins with = for a formula.
        return text if value else None

    for title, sheet in sheets.items():
        if not sheet and title != READINGS_SHEET:
            continue
        page, lines = book.create_sheet(title), _lines(sheet)
        page.freeze_panes = "A2"
        for number, column in enumerate(zip(*lines[:100], strict=True), 1):
            widest = max(len(value) if isinstance(value, str) else 10 for value in column)
            page.column_dimensions[get_column_letter(number)].width = min(widest + 2, _WIDEST_COLUMN)
        for line in lines:
            page.append([cell(value) for value in line])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()

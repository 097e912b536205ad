"""One parameter of one run file, as measurements."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.errors import InputError
from analysis.quantities import Array
from analysis.sources.records import CONTROL, Measurements
from analysis.sources.run_file import ever_scanned
from analysis.sources.run_format import Codes, Reading, Run
from analysis.sources.run_history import run_history
from analysis.sources.run_stress import (
    HUMIDITY_IS_NOT_MODELLED,
    is_humid,
    nominal_equivalent_hours,
    own_voltages,
    polarity,
)
from analysis.tables.headers import find_parameter
from analysis.wording import count, listed, name_devices, number

# Parameter → its status dataset, its unit here, and the factor from the run file's SI unit.
OWN_PARAMETERS = {
    "u_ce_sat": ("status", "mV", 1e3),
    "h21e": ("h21e_status", "", 1.0),
    "i_ceo": ("i_ceo_status", "µA", 1e6),
}
# A manual read-out is a cooled one taken by an outside tester.
SERIES = {"cooled": ("cooled", "manual"), "manual": ("cooled", "manual"), "hot": ("hot",)}
NO_CURRENT = "no current was seen to reach it, so it was not stressed"
Flags = NDArray[np.bool_]
_SAME_READOUT_HOURS = 1e-3
FOUND_DEAD = ("open", "short")
_LOST = (Reading.OVERLOAD, Reading.NOT_SATURATED, Reading.NO_ANSWER, Reading.WRONG_CURRENT)


class Column(NamedTuple):
    """One parameter's readings, [read-out, device]."""

    name: str
    unit: str
    values: Array
    status: Codes
    corrected: Flags
    """True where the value is the corrected one."""


def column_of(run: Run, name: str | None, source: object) -> Column:
    """With no name: U_CE,sat, or in a run that has none, the first thing that its tester measured."""
    readouts, tester = run.readouts, run.parameters
    shape = (len(readouts.kind), len(run.devices.id))
    if name is None:
        name = tester.name[0] if tester.name and not np.isfinite(readouts.u_ce_sat).any() else "u_ce_sat"
    theirs, own = find_parameter(name, tester.name), find_parameter(name, OWN_PARAMETERS)
    named = [i for i, its in enumerate(tester.name) if its == theirs]
    if own and not (named and not np.isfinite(getattr(readouts, own)).any()):
        status, unit, factor = OWN_PARAMETERS[own]
        values = getattr(readouts, own).reshape(shape)
        if own == "i_ceo" and polarity(run) < 0:
            values = np.abs(values)  # Its limits, and what counts as a rise, are meant for its size.
        better = readouts.u_ce_sat_corrected.reshape(shape) if own == "u_ce_sat" else np.full(shape, np.nan)
        values = np.where(np.isfinite(better), better, values) * factor
        return Column(own, unit, values, getattr(readouts, status).reshape(shape), np.isfinite(better))
    if not named:
        known = listed([*OWN_PARAMETERS, *tester.name], 30)
        raise InputError(f"{source} has no parameter {name!r}. Use one of {known}.")
    values = tester.value[named[0]].reshape(shape).astype(float)
    codes = np.where(np.isfinite(values), Reading.OK, Reading.NOT_MEASURED).astype(np.uint8)
    return Column(tester.name[named[0]], tester.unit[named[0]], values, codes, np.zeros(shape, dtype=bool))


def hours_aged(run: Run) -> Array:
    """[read-out, device]. The baseline is the origin, even if settling for it earned a few seconds."""
    readouts = run.readouts
    hours = readouts.equivalent_hours.reshape(len(readouts.kind), len(run.devices.id)).astype(float)
    hours[np.isnan(readouts.off_bias) & (readouts.stress_hours == 0)] = 0.0
    return hours


def left_out(run: Run) -> dict[str, str]:
    """Device → why it says nothing about life."""
    devices, reasons = run.devices, {}
    for i, name in enumerate(devices.id):
        if devices.role[i] == "control":
            reasons[name] = CONTROL
        elif devices.role[i] == "stressed" and devices.proof[i] == "no_current" and not devices.tripped[i]:
            hours = float(devices.stress_hours[i])
            lost = f"no current was measured at its last bias check, after {number(hours, 4)} stress hours"
            reasons[name] = lost if hours > 0 else NO_CURRENT
    return reasons


def leakage_watched(run: Run, path: Path) -> Flags:
    """By device. The telemetry is large, so it is read only if a device was found dead."""
    if not set(run.devices.trip_cause) & set(FOUND_DEAD):
        return np.ones(len(run.devices.id), dtype=bool)
    return ever_scanned(path)


def failure_spans(run: Run, watched: Flags) -> tuple[Array, Array]:
    """By device, in equivalent hours: when it was last known sound, and when it was known to have failed.

    The first is NaN where the moment of failure was seen, and both are NaN for a device that has not tripped.
    """
    devices, readouts, hours = run.devices, run.readouts, hours_aged(run)
    found = np.where(devices.tripped, devices.equivalent_hours, np.nan).astype(float)
    sound = np.full(found.size, np.nan)
    running = np.array([role == "stressed" for role in devices.role], dtype=bool) & np.isnan(found)
    was_read = np.isfinite(readouts.u_ce_sat.reshape(hours.shape))
    for values in run.parameters.value:
        was_read |= np.isfinite(values.reshape(hours.shape))
    for d in np.flatnonzero(devices.tripped):
        if devices.trip_cause[d] not in FOUND_DEAD or not found[d] + devices.trip_stress_hours[d] > 0:
            continue
        earlier = np.flatnonzero(readouts.stress_hours < devices.trip_stress_hours[d] - _SAME_READOUT_HOURS)
        before = float(np.nan_to_num(hours[earlier[-1], d])) if earlier.size else 0.0
        when_read = float(np.nanmax(hours[earlier[was_read[earlier, d]], d], initial=0.0))
        start = max(found[d], when_read) if watched[d] else when_read
        if devices.trip_cause[d] == "open":
            # Its own clock stopped when it was last seen sound, so the read-out's hours come from the others.
            last = readouts.stress_hours[earlier[-1]] if earlier.size else 0.0
            gained = nominal_equivalent_hours(run, devices.trip_stress_hours[d])
            gained -= nominal_equivalent_hours(run, last)
            if earlier.size < len(readouts.kind) and running.any():
                typical = np.append(0.0, np.median(hours[:, running], axis=1))[earlier.size :]
                gained = (typical[1] - typical[0]) * (before / typical[0] if before * typical[0] > 0 else 1.0)
            found[d] = np.fmax(found[d], before + gained)
        sound[d] = start if start < found[d] else np.nan
    return sound, found


def from_run(run: Run, path: Path, parameter: str | None, series: str) -> Measurements:
    column, readouts, devices = column_of(run, parameter, path), run.readouts, run.devices
    ids, present = (
        np.array(devices.id, dtype=object),
        np.array([role != "empty" for role in devices.role], bool),
    )
    rows = np.array([kind in SERIES[series] for kind in readouts.kind], dtype=bool)
    values, hours, stress_hours = column.values[rows], hours_aged(run)[rows], readouts.stress_hours[rows]
    reasons = left_out(run)
    # A control may earn no hours of its own, and is shown by read-out.
    hours[:, [reasons.get(name) == CONTROL for name in ids]] = stress_hours[:, None]
    taken = np.isfinite(values) & np.isfinite(hours) & present
    device, row = np.nonzero(taken.T)
    temperature, voltages = {"temperature_c": run.conditions.temperature_c}, own_voltages(run)
    readings = {"device": ids[device], "hours": hours[row, device], "value": values[row, device]}
    tripped = devices.tripped.astype(bool) & present
    sound, found = failure_spans(run, leakage_watched(run, path))
    failures = {
        "device": ids[tripped],
        "hours": found[tripped],
        "cause": np.array(devices.trip_cause, dtype=object)[tripped],
        "stress_hours": devices.trip_stress_hours[tripped],
        "from_hours": sound[tripped],
    }
    unread = ids[~taken.any(axis=0) & ~tripped & present] if taken.any() else []
    warnings = [f"no reading of {name_devices(unread)}; left out."] if len(unread) else []
    warnings += _remarks(column.status[rows], column.corrected[rows][taken], ids, present)
    if parameter is None and column.name != "u_ce_sat" and len(run.parameters.name) > 1:
        warnings.append(f"of its parameters, {column.name} is analysed. Choose another with --parameter.")
    if is_humid(run):
        warnings.append(f"no life in service is given, because {HUMIDITY_IS_NOT_MODELLED}.")
    lots = {name: lot for name, lot in zip(devices.id, devices.lot, strict=True) if lot}
    return Measurements(
        pd.DataFrame(readings | {"stress_hours": stress_hours[row]} | temperature)
        .assign(voltage_v=voltages[device])
        .astype({"device": str}),
        column.unit,
        pd.DataFrame(failures | temperature).assign(voltage_v=voltages[tripped]).astype({"device": str}),
        (run,),
        (path,),
        run.simulated,
        column.name,
        "hot" if series == "hot" else "cooled",
        tuple(f"{path}: {warning}" for warning in warnings),
        labels={"lot": lots} if lots else {},
        corrected=bool(column.corrected[rows][taken].any()),
        history=run_history(run, path, hours_aged(run)),
    ).without(reasons)


def _remarks(status: Codes, corrected: Flags, ids: NDArray[np.object_], present: Flags) -> Iterator[str]:
    for code in _LOST:
        if (lost := (status == code) & present).any():
            reason, devices = code.name.lower().replace("_", " "), name_devices(ids[lost.any(axis=0)])
            yield (
                f"{count(int(lost.sum()), 'reading')} {'is' if lost.sum() == 1 else 'are'} missing "
                f"({reason}), of {devices}."
            )
    if corrected.any():
        rest = f", but for {count(int((~corrected).sum()), 'reading')} without it" * (not corrected.all())
        yield f"U_CE,sat is corrected by the reference resistor{rest}."

"""A run file's devices, for judgement. Limits hold cold, so hot read-outs are left out."""

import json
import math
from collections import Counter
from pathlib import Path

import numpy as np

from analysis.qualification.device_verdict import ENOUGH_OF_THE_RUN
from analysis.qualification.names import find_parameter
from analysis.qualification.sample import Device, Sample, Trip, distinct_names
from analysis.qualification.specification import RUN_UNITS, Specification
from analysis.sources.flags import RaisedFlag, flags_in, meaning_of
from analysis.sources.run_file import read_run
from analysis.sources.run_format import Floats, Reading, Run


def add_runs(sample: Sample, paths: list[Path], specification: Specification) -> None:
    specification.check_for_run()
    names, found = distinct_names(paths), list[tuple[str, Device]]()
    for path in paths:
        run = sample.runs[path] = read_run(path)
        sample.simulated |= run.simulated
        devices = _devices(run, run.provenance.lot or (names[path] if len(sample.sources) > 1 else ""))
        _add_readings(sample, path, run, devices, specification)
        found += [(names[path], device) for device in devices]
    # One lot may be spread over several runs, which each count their devices from 1.
    counts = Counter((device.lot, device.name) for _, device in found)
    shared = {lot for (lot, _), times in counts.items() if times > 1}
    for name, device in found:
        device.name = f"{name}:{device.name}" if device.lot in shared else device.name
        sample.devices.append(device)


def _cooled(run: Run) -> list[int]:
    return [row for row, kind in enumerate(run.readouts.kind) if kind != "hot"]


def _devices(run: Run, lot: str) -> list[Device]:
    known, devices = run.devices, []
    end_hours = max((float(run.readouts.stress_hours[row]) for row in _cooled(run)), default=0.0)
    unfinished = {"complete": "", "running": "the run has not finished"}.get(
        run.outcome, "the run ended early"
    )
    flags = flags_in(run)
    # If this bench verified any bias, a device without it may really have had none.
    can_verify = bool((known.stress_hours > known.carried_stress_hours).any())
    # Nothing shows that a device which a read-out names is the one that the total current showed.
    has_unnamed_failure = _total_current_showed_a_failure(run)
    for i, name in enumerate(known.id):
        own_c = float(known.temperature[i])
        device = Device(
            name,
            known.lot[i] or lot,
            known.role[i],
            known.serial[i],
            trip=Trip(float(known.trip_stress_hours[i]), known.trip_cause[i]) if known.tripped[i] else None,
            end_hours=end_hours,
            stress=f"{run.conditions.temperature_c:g} °C, {run.conditions.voltage_v:g} V",
            obstacle=unfinished,
            credited_hours=float(known.stress_hours[i]),
            temperature_c=own_c if math.isfinite(own_c) else run.conditions.temperature_c,
            flags=[flag for flag in flags if flag.device == name],
            planned_hours=run.conditions.stress_hours,
            run_is_complete=not unfinished,
        )
        # Hours that could not be verified are assumed, but never for a device that lost its current.
        if can_verify and device.role == "stressed" and not (device.lost_current or device.trip):
            if device.credited_hours < ENOUGH_OF_THE_RUN * run.stress_hours:
                device.flags.append(RaisedFlag(name, "unproven", meaning_of("unproven").meaning))
            device.credited_hours = run.stress_hours
        elif known.proof[i] == "unproven" and not device.lost_current:
            device.credited_hours = run.stress_hours
        elif (device.lost_current or known.proof[i] == "no_current") and not device.credited_hours > 0:
            device.credited_hours, device.obstacle = 0.0, "no stress reached it"
        if has_unnamed_failure and device.role == "stressed" and not device.trip:
            device.flags.append(RaisedFlag(name, "unnamed_failure", meaning_of("unnamed_failure").meaning))
        devices.append(device)
    return devices


def _total_current_showed_a_failure(run: Run) -> bool:
    """On a bench with no scanner: the total was too high, or put the supply into its current limit."""
    events = run.events
    if "total_high" in events.kind or "unnamed_failure" in events.kind:
        return True
    holds = [text for kind, text in zip(events.kind, events.detail, strict=True) if kind == "hold"]
    was_overloaded = any(
        json.loads(text or "{}").get("cause") in ("over_current", "current_limit") for text in holds
    )
    # Only a scanner checks the bias, and it would have named a failed device.
    return was_overloaded and "proof" not in events.kind


def _own_columns(run: Run) -> dict[str, Floats]:
    """[read-out, device] in SI units, of those that were read."""
    readouts, rows = run.readouts, _cooled(run)
    corrected = readouts.u_ce_sat_corrected
    columns = {
        "u_ce_sat": np.where(np.isfinite(corrected), corrected, readouts.u_ce_sat),
        "h21e": readouts.h21e,
        "i_ceo": np.array(readouts.i_ceo),
    }
    columns = {name: values for name, values in columns.items() if np.isfinite(values[rows]).any()}
    # Earlier, a reading over range may be a bad contact, and the next read-out tells. At the end none does.
    for name, status in (("u_ce_sat", readouts.status), ("i_ceo", readouts.i_ceo_status)):
        if name in columns:
            columns[name][rows[-1], np.isin(status[rows[-1]], (Reading.OVERLOAD, Reading.NOT_SATURATED))] = (
                np.inf
            )
    return columns


def _add_readings(
    sample: Sample, path: Path, run: Run, devices: list[Device], specification: Specification
) -> None:
    columns, theirs, absent = _own_columns(run), run.parameters, []
    for rule in specification.parameter:
        own = find_parameter(rule.name, RUN_UNITS)
        if own and rule.unit is None:
            rule = rule.model_copy(update={"unit": RUN_UNITS[own][1]})
        if own and own in columns:
            values, stated = columns[own], RUN_UNITS[own][0]
        elif name := find_parameter(rule.name, theirs.name):
            index = theirs.name.index(name)
            values, stated, own = theirs.value[index], theirs.unit[index], None
        else:
            absent.append(rule.name)
            continue
        factor = sample.factor(rule, stated, path)
        scatter = run.readouts.u_ce_sat_uncertainty if own == "u_ce_sat" else np.full(values.shape, np.nan)
        for row in _cooled(run):
            hours = float(run.readouts.stress_hours[row])
            for device, value, uncertainty in zip(devices, values[row], scatter[row], strict=True):
                device.add(rule.name, hours, float(value * factor), float(uncertainty * factor))
    if _cooled(run):
        sample.lacks(path, absent, [*columns, *theirs.name])

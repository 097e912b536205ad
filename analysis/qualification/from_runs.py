"""A run file's devices, for judgement. Limits hold cold, so hot read-outs are left out."""

import json
import math
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np

from analysis.qualification.departures import wrong_kind_of_test
from analysis.qualification.device_verdict import ENOUGH_OF_THE_RUN
from analysis.qualification.sample import Device, Sample, Trip, distinct_names, join_files
from analysis.qualification.specification import RUN_UNITS, Method, Specification
from analysis.sources.flags import LEAKS_FROM_C, RaisedFlag, flags_in, meaning_of
from analysis.sources.from_run import FOUND_DEAD, OWN_PARAMETERS, column_of
from analysis.sources.from_run import Column as RunColumn
from analysis.sources.run_file import ever_scanned, read_run
from analysis.sources.run_format import Reading, Run
from analysis.sources.run_stress import (
    StressStep,
    bias_of,
    describe_stress,
    own_voltages,
    steps_of,
)
from analysis.tables import TableLayout
from analysis.tables.headers import find_parameter
from analysis.tables.readings import Column, Readings, tell_titles_apart


def sample_of_runs(paths: list[Path], specification: Specification, layout: TableLayout) -> Sample:
    specification.check_for_run()
    names, runs = distinct_names(paths), {path: read_run(path) for path in paths}
    found: list[tuple[str, Device]] = []
    files, owners = [], []
    for path, run in runs.items():
        lot = run.provenance.lot or (names[path] if len(paths) > 1 else "")
        devices = _devices(run, path, lot, specification.test)
        files.append(_readings(path, run, devices, layout))
        owners.append(np.tile(np.arange(len(devices)) + len(found), max(len(_cooled(run)), 1)))
        found += [(names[path], device) for device in devices]
    tell_titles_apart(files)
    # One lot may be spread over several runs, which each count their devices from 1.
    counts = Counter((device.lot, device.name) for _, device in found)
    shared = {lot for (lot, _), times in counts.items() if times > 1}
    for name, device in found:
        device.name = f"{name}:{device.name}" if device.lot in shared else device.name
    # Where the specification states no unit, the limits of a run's own parameters are in mV and µA.
    own = {rule.name: find_parameter(rule.name, RUN_UNITS) for rule in specification.parameter}
    usual_units = {name: RUN_UNITS[each][1] for name, each in own.items() if each}
    sample = join_files(files, owners, [device for _, device in found], specification, usual_units)
    sample.runs = runs
    return sample


def _cooled(run: Run) -> list[int]:
    return [row for row, kind in enumerate(run.readouts.kind) if kind != "hot"]


def _devices(run: Run, path: Path, lot: str, method: Method) -> list[Device]:
    known, devices = run.devices, []
    end_hours = max((float(run.readouts.stress_hours[row]) for row in _cooled(run)), default=0.0)
    unfinished = {"complete": "", "running": "the run has not finished"}.get(
        run.outcome, "the run ended early"
    )
    flags = flags_in(run)
    # If this bench verified any bias, a device without it may really have had none.
    can_verify = _verified_any_bias(run)
    # Nothing shows that a device which a read-out names is the one that the total current showed.
    has_unnamed_failure = _total_current_showed_a_failure(run, path)
    wrong_kind = "; ".join(wrong_kind_of_test(run, method))
    steps, voltages_v = steps_of(run), own_voltages(run).tolist()
    for i, name in enumerate(known.id):
        own_c = float(known.temperature[i])
        device = Device(
            name,
            known.lot[i] or lot,
            known.role[i],
            known.serial[i],
            trip=Trip(float(known.trip_stress_hours[i]), known.trip_cause[i]) if known.tripped[i] else None,
            end_hours=end_hours,
            steps=_own_steps(run, i) if len(steps) > 1 else [],
            stress=", then ".join(describe_stress(run, step, [voltages_v[i]]) for step in steps),
            obstacle=wrong_kind or unfinished,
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
            # A device that a read-out found dead counts only until its last reading.
            device.credited_hours = math.nan if known.trip_cause[i] in FOUND_DEAD else run.stress_hours
        elif (device.lost_current or known.proof[i] == "no_current") and not device.credited_hours > 0:
            device.credited_hours, device.obstacle = 0.0, "no stress reached it"
        if has_unnamed_failure and device.role == "stressed" and not device.trip:
            device.flags.append(RaisedFlag(name, "unnamed_failure", meaning_of("unnamed_failure").meaning))
        devices.append(device)
    return devices


def _own_steps(run: Run, index: int) -> list[StressStep]:
    """The file holds a device's mean temperature, so it is taken to be equally far from each step's."""
    steps, known = steps_of(run), run.devices
    hours = float(known.trip_stress_hours[index]) if known.tripped[index] else run.stress_hours
    if not hours > 0 or math.isnan(known.temperature[index]):
        return steps
    mean_set_c = sum(step.temperature_c * step.hours_within(hours) for step in steps) / hours
    warmer_k = float(known.temperature[index]) - mean_set_c
    return [step._replace(temperature_c=step.temperature_c + warmer_k) for step in steps]


def _total_current_showed_a_failure(run: Run, path: Path) -> bool:
    """On a bench with no scanner: the total was too high, or put the supply into its current limit."""
    events = run.events
    if "total_high" in events.kind or "unnamed_failure" in events.kind:
        return True
    holds = [text for kind, text in zip(events.kind, events.detail, strict=True) if kind == "hold"]
    was_overloaded = any(
        json.loads(text or "{}").get("cause") in ("over_current", "current_limit") for text in holds
    )
    # A scanner would have named a failed device.
    return was_overloaded and "proof" not in events.kind and not ever_scanned(path).any()


def _readings(path: Path, run: Run, devices: list[Device], layout: TableLayout) -> Readings:
    """A run with no read-out yet gets a row for each device too."""
    hours = [float(run.readouts.stress_hours[row]) for row in _cooled(run)] or [math.nan]
    names, lots = [device.name for device in devices], [device.lot for device in devices]
    readings = Readings(
        path, str(path), names * len(hours), lots * len(hours), np.repeat(hours, len(devices))
    )
    readings.device_source = readings.hours_source = "the run file"
    readings.simulated = run.simulated
    for name in (*OWN_PARAMETERS, *run.parameters.name):
        found = column_of(run, name, path)
        if found.name not in readings.columns and (column := _column(run, found)).value.size:
            readings.columns[found.name] = column
            readings.give_unit(found.name, layout.unit_of(found.name) * (found.name not in OWN_PARAMETERS))
    _add_doubts(readings, run, devices)
    return readings


def _column(run: Run, found: RunColumn) -> Column:
    rows = _cooled(run)
    values = found.values[rows]
    if np.isfinite(values).any() and found.name in ("u_ce_sat", "i_ceo"):
        # An earlier overload may be a bad contact, which the next read-out shows. The last has no next.
        values[-1, np.isin(found.status[rows[-1]], (Reading.OVERLOAD, Reading.NOT_SATURATED))] = np.inf
    source = "the run file" * bool(found.unit)
    column = Column.of(found.name, found.unit, source, np.arange(values.size), values.ravel())
    if found.name == "u_ce_sat" and rows:
        column.uncertainty = (1e3 * run.readouts.u_ce_sat_uncertainty[rows].ravel()).astype(float)
    return column.only(~np.isnan(column.value))


def _add_doubts(readings: Readings, run: Run, devices: list[Device]) -> None:
    events, known = run.events, run.devices
    for i, kind in enumerate(events.kind):
        if kind == "doubt":  # It came with a tester's file, at a manual read-out.
            rows = [known.id.index(events.device[i])] if events.device[i] in known.id else []
            remedy = "Settle it on the record" + ", or discount the device." * bool(rows) + "." * (not rows)
            readings.doubt(json.loads(events.detail[i])["doubt"], events.message[i], remedy, rows)
    has_bias = bias_of(run) != "none"  # A storage bake has none to verify.
    unproven = [
        device
        for device, proof in zip(devices, known.proof, strict=True)
        if proof == "unproven" and device.role == "stressed" and not (device.trip or device.lost_current)
    ]
    if (
        has_bias
        and unproven
        and run.stress_hours > 0
        and not _verified_any_bias(run)
        and _expected_proof(run)
    ):
        readings.doubt(
            "unproven",
            "the run could not verify that the bias reached any device. The devices may leak less than the "
            "bench can measure, or the board may have had no bias",
            "Check the bias at the sockets, and record that with [[settle]].",
        )


def _expected_proof(run: Run) -> bool:
    """Whether the bench checked each device's bias, and leakage was expected."""
    events = zip(run.events.kind, run.events.detail, strict=True)
    abouts = (json.loads(text or "{}").get("about") if kind == "warning" else kind for kind, text in events)
    if "proof" not in abouts:  # It has no scanner, or the file is of version 1.
        return False
    try:
        stated = tomllib.loads(run.provenance.config).get("protection", {}).get("expect_leakage")
    except tomllib.TOMLDecodeError:
        stated = None
    return run.conditions.temperature_c >= LEAKS_FROM_C if stated is None else bool(stated)


def _verified_any_bias(run: Run) -> bool:
    return bool((run.devices.stress_hours > run.devices.carried_stress_hours).any())

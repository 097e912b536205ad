"""The sections on one run: conditions achieved, interruptions, trips, flags, acceleration and instruments."""

import json
import math
from collections.abc import Iterator

import numpy as np

from analysis.fitting.acceleration import Acceleration, Plan, plan
from analysis.report import run_charts
from analysis.report.charts import Chart
from analysis.report.evidence import is_overdue
from analysis.report.history import History
from analysis.report.markup import Html, blank, facts, paragraph, table, tables, tag
from analysis.sources.flags import flags_in, meaning_of
from analysis.sources.from_run import failure_spans, left_out
from analysis.sources.run_format import Floats, Run
from analysis.sources.run_stress import (
    HUMIDITY_IS_NOT_MODELLED,
    StressStep,
    bias_of,
    is_humid,
    nominal_equivalent_hours,
    own_voltages,
    polarity,
    stands_for_service,
    steps_of,
    takes_readouts,
    voltage_levels,
    voltage_tolerance,
)
from analysis.wording import UNKNOWN, count, duration, moment, number, percent, rough

Block = Html | Chart
_TRIP_EVENTS = ("trip", "stuck_relay", "left_on_bus", "fuse_blown")
_REMARKS = (
    "note",
    "command",
    "set_oven",
    "warning",
    "proof",
    "creep",
    "board",
    "retaken",
    "window",
    "correction",
    "total_high",
    "unnamed_failure",
)
_INTERRUPTIONS = {"gap": "Not observed"}


def conditions(run: Run, history: History) -> Iterator[Block]:
    readouts, has_bias = run.readouts, bias_of(run) != "none"
    rows = [*_stress_rows(run, history)]
    rows.append(["Stress hours", number(run.conditions.stress_hours, 4), number(run.stress_hours, 4), "", ""])
    notes = "Stress hours count only the time observed in tolerance."
    if stands_for_service(run):
        rows.append(_equivalent_hours(run))
        notes += (
            " Equivalent hours are the hours of service that the measured stress stands for."
            " They include the ageing while the devices heat up and cool down."
        )
    yield table(["", "Asked", "Achieved", "Range in stress", "In tolerance"], rows, numeric=range(1, 5))
    yield paragraph(notes, " This interim file holds only some of the samples." * run.thinned, css="aside")
    if has_bias:
        yield facts({"Base or gate": termination(run), "Wiring check": _wiring_check(run)})
    if history.temperature.hours.size and (chart := run_charts.profile(run, history)):
        yield chart
    rows = [
        [
            kind.capitalize(),
            moment(readouts.time[i]),
            number(readouts.stress_hours[i], 4),
            number(readouts.temperature[i]),
            duration(readouts.off_bias[i]) * has_bias,
            str(_devices_read(run, i)),
        ]
        for i, kind in enumerate(readouts.kind)
        if kind not in ("hot", "none")
    ]
    if rows:
        yield table(["Read-out", "UTC", "Stress hours", "°C", "Off bias", "Devices read"], rows, range(2, 6))
    if hot := [i for i, kind in enumerate(readouts.kind) if kind == "hot"]:
        longest = duration(float(np.fmax.reduce(readouts.off_bias[hot])))
        yield paragraph(f"Also {count(len(hot), 'hot read-out')}, with the bias off for {longest} at most.")


def _stress_rows(run: Run, history: History) -> Iterator[list[str]]:
    asked, steps = run.conditions, steps_of(run)
    for index, step in enumerate(steps):
        own, suffix = history.stress_step == index, f", step {index + 1}" * (len(steps) > 1)
        band_c = step.temperature_c, asked.temperature_tolerance_c, "°C"
        yield [f"Temperature{suffix}", *_held(history.stress_temperature[own], *band_c)]
        for thermometer, board in enumerate(history.stress_board[own].T, 1):
            yield [f"Board thermometer {thermometer}{suffix}", *_held(board[np.isfinite(board)], *band_c)]
        if is_humid(run):
            band_pct = asked.humidity_pct, asked.humidity_tolerance_pct, "% RH"
            yield [f"Humidity{suffix}", *_held(history.stress_humidity[own], *band_pct)]
        if not step.voltage_v:
            continue
        name = ("Gate bias" if bias_of(run) == "gate" else "Bias") + suffix
        for level_v, volts in history.stress_channels.items():
            own_v, read = level_v * step.voltage_v / asked.voltage_v, volts[own][np.isfinite(volts[own])]
            band_v = own_v, float(voltage_tolerance(run, own_v)), "V"
            yield [f"{name}, {count(volts.shape[1], 'channel')}", *_held(read, *band_v)]
        if not history.stress_channels:
            band_v = step.voltage_v, float(voltage_tolerance(run, step.voltage_v)), "V"
            yield [name, *_held(history.stress_voltage[own], *band_v)]


def _equivalent_hours(run: Run) -> list[str]:
    is_counted = (np.array(run.devices.role) == "stressed") & ~np.isin(run.devices.id, list(left_out(run)))
    hours = run.devices.equivalent_hours[~run.devices.tripped.astype(bool) & is_counted]
    differ = hours.size and np.ptp(hours) > 1e-3 * hours.max()
    return [
        "Equivalent hours",
        number(nominal_equivalent_hours(run, run.conditions.stress_hours)),
        number(float(np.median(hours)) if hours.size else None),
        f"{number(hours.min())} to {number(hours.max())}" if differ else "",
        "",
    ]


def termination(run: Run) -> str:
    stored = run.conditions.termination
    if bias_of(run) == "gate":
        return "the bias is on the gate"
    words = {"": "not stated", "open": "open", "shorted": "shorted to the emitter or source"}
    return words.get(stored, f"{stored.replace('ohm', 'Ω')} to the emitter or source")


def _wiring_check(run: Run) -> str:
    check = run.provenance.wiring_check
    if not check:
        return "not recorded"
    unchecked = check.get("unchecked", [])
    return " ".join([check["text"], *(["Not checked:", *unchecked] if unchecked else [])])


def _devices_read(run: Run, readout: int) -> int:
    read = np.isfinite(run.readouts.u_ce_sat[readout])
    return int(
        (
            read | np.isfinite(run.parameters.value[:, readout]).any(axis=0) if run.parameters.name else read
        ).sum()
    )


def _held(samples: Floats, target: float, tolerance: float, unit: str) -> list[str]:
    asked, read = f"{target:g} ± {tolerance:g} {unit}", samples[np.isfinite(samples)].astype(float)
    if not read.size:
        return [asked, "not measured" if samples.size else UNKNOWN, "", ""]
    within = float((np.abs(read - target) <= tolerance).sum() / samples.size)
    return [
        asked,
        f"{read.mean():.1f} {unit}",
        f"{read.min():.1f} to {read.max():.1f} {unit}",
        f"{percent(within)} %",
    ]


def interruptions(run: Run, history: History) -> Iterator[Block]:
    rows = [
        [
            moment(item.time_utc),
            number(item.stress_hours, 4),
            duration(item.duration_s),
            _INTERRUPTIONS.get(item.kind, item.kind.capitalize()),
            item.message,
        ]
        for item in history.interruptions
    ]
    if rows:
        yield table(["UTC", "Stress hours", "Lasted", "Kind", "Reason"], rows, (1, 2))
    ridden_out = run.events.kind.count("link")
    yield paragraph(
        "No stress hours were counted during these." if rows else "The run was not interrupted.",
        f" Brief faults of an instrument's link, which did not stop the run: {ridden_out}."
        if ridden_out
        else "",
    )
    if remarks := _events(run, _REMARKS):
        yield tag("h3", "Notes, findings and warnings")
        yield table(["UTC", "Stress hours", "Kind", "Text"], remarks, (1,))


def _events(run: Run, kinds: tuple[str, ...]) -> list[list[str]]:
    """Without refused commands, and without flags, which have a section of their own."""
    events = run.events
    details = [json.loads(detail or "{}") for detail in events.detail]
    return [
        [
            moment(events.time[i]),
            number(events.stress_hours[i], 4),
            kind.replace("_", " ").capitalize(),
            events.message[i],
        ]
        for i, kind in enumerate(events.kind)
        if kind in kinds and not details[i].get("refused") and "flag" not in details[i]
    ]


def trips(run: Run, history: History) -> Iterator[Block]:
    devices, events = run.devices, run.events
    last_good, found = failure_spans(run, np.asarray(np.isfinite(history.leakage.values).any(axis=0)))
    evidence: dict[str, list[str]] = {}
    for kind, device, message in zip(events.kind, events.device, events.message, strict=True):
        if kind in _TRIP_EVENTS:
            evidence.setdefault(device, []).append(message)
    rows = [
        [
            devices.id[i],
            devices.serial[i],
            devices.trip_cause[i].replace("_", " "),
            number(devices.trip_stress_hours[i], 4),
            (f"{number(last_good[i])} to " * bool(last_good[i] >= 0) + number(found[i]))
            * (not is_humid(run)),
            " ".join(evidence.pop(devices.id[i], [])),
        ]
        for i in sorted(np.flatnonzero(devices.tripped), key=lambda i: devices.trip_time[i])
    ]
    if rows:
        yield table(
            ["Device", "Serial", "Cause", "Stress hours", "Equivalent hours", "Evidence"], rows, (3, 4)
        )
    else:
        yield paragraph("No device tripped.")
    # A bench without a scanner sees a fuse blow, but not whose.
    for messages in evidence.values():
        yield from map(paragraph, messages)
    if bias_of(run) == "none":
        return
    if np.isfinite(history.leakage.values).any():
        yield run_charts.leakage(run, history)
        yield from run_charts.flagged_devices(run, history)
    elif np.isfinite(history.peak_current.values).any():
        yield run_charts.total_current(run, history)


def leakage(run: Run, history: History) -> Iterator[Block]:
    """In a run without read-outs, this is each device's result."""
    devices, has_levels = run.devices, len(voltage_levels(run)) > 1
    rows = [
        [
            name,
            devices.serial[i],
            number(voltage_v) * has_levels,
            *map(number, 1e6 * history.stress_leakage[i]),
        ]
        for i, (name, voltage_v) in enumerate(zip(devices.id, own_voltages(run), strict=True))
        if devices.role[i] == "stressed" and np.isfinite(history.stress_leakage[i]).any()
    ]
    head = ["Device", "Serial", "Bias, V", "First, µA", "Last, µA", "Largest, µA"]
    yield from tables(head, rows, (2, 3, 4, 5))
    if not rows:
        yield paragraph("The leakage of single devices was not recorded.")


def flags(run: Run) -> Iterator[Block]:
    rows = [
        [
            flag.device,
            meaning_of(flag.kind).title.capitalize(),
            moment(flag.time_utc),
            number(flag.stress_hours, 4),
            flag.message,
        ]
        for flag in flags_in(run)
    ]
    yield from tables(["Device", "Flag", "UTC", "Stress hours", "Message"], rows, (3,))
    if not rows:
        yield paragraph("No device was flagged.")


def acceleration(run: Run) -> Iterator[Block]:
    """Only the conditions of use that the run's config gives are named."""
    asked = run.conditions
    if is_humid(run):
        yield paragraph(f"No hours of service are claimed, because {HUMIDITY_IS_NOT_MODELLED}.")
        return
    if not stands_for_service(run):
        yield paragraph(
            "The config gives no conditions of use, so no hours of service are claimed.",
            " Equivalent hours are hours at the test's own stress." * takes_readouts(run),
        )
        return
    bias_v, use_c, use_v = abs(asked.voltage_v), asked.use_junction_c, abs(asked.use_voltage_v)
    has_use_c, has_use_v = math.isfinite(use_c), math.isfinite(use_v)
    model = Acceleration(
        asked.ea_ev,
        asked.beta_per_v,
        use_c if has_use_c else asked.temperature_c,
        use_v if has_use_v else bias_v,
    )
    by_model = model.k_temperature(asked.temperature_c), model.k_voltage(bias_v)
    stored = asked.k_temperature, asked.k_voltage
    given = [
        None if math.isclose(k, own, rel_tol=1e-6) else k for k, own in zip(stored, by_model, strict=True)
    ]

    def hour_at(step: StressStep) -> Plan:
        stress = step.temperature_c, abs(step.voltage_v)
        return plan(model, *stress, stress_hours=1, k_temperature=given[0], k_voltage=given[1])

    steps = steps_of(run)
    hours = [hour_at(step) for step in steps]
    places = [f"a junction temperature of {use_c:g} °C"] * has_use_c
    places += [f"{polarity(run) * use_v:g} V"] * has_use_v
    assumed = [f"Ea = {asked.ea_ev:g} eV"] * has_use_c + [f"β = {asked.beta_per_v:g} /V"] * has_use_v
    split = f": {rough(stored[0])} for temperature times {rough(stored[1])} for voltage"
    yield paragraph(
        "By the Eyring model, one stress hour stands for ",
        ", then ".join(rough(hour.k_total) for hour in hours) + " hours",
        f" at {' and '.join(places)}" if places else " of service",
        split * (len(steps) == 1 and stored[1] != 1) + ". ",
        f"This run assumed {' and '.join(assumed)}, and measured no acceleration. " * bool(assumed),
        "A factor was given as a number, so it does not depend on Ea or β." * any(given),
    )
    names = {"ea_ev": "Ea = {:.3g} eV"} if has_use_c else {}
    names |= {"beta_per_v": "β = {:.3g} /V"} if has_use_v else {}
    cases = {"As assumed": [hour.k_total for hour in hours]}
    for row in (row for hour in hours for row in hour.sensitivity if row.parameter in names):
        cases.setdefault(names[row.parameter].format(row.value), []).append(row.k_total)
    # Before any stress, the first step's factor is shown.
    weights = [step.hours_within(run.stress_hours or 1e-9) for step in steps]
    factors = {name: float(np.average(own, weights=weights)) for name, own in cases.items()}
    rows = [
        [name, rough(k), f"{rough(k * run.stress_hours)} h", f"× {k / factors['As assumed']:.2f}"]
        for name, k in factors.items()
    ]
    yield table(["Sensitivity", "Factor", "The stress hours stand for", "Effect on life"], rows, (1, 2, 3))


def provenance(run: Run, history: History) -> Iterator[Block]:
    asked, about = run.conditions, run.provenance
    span = f"{moment(history.start_utc)} to {moment(history.end_utc)} UTC"
    yield facts(
        {
            "Period": f"{span} ({duration(history.end_utc - history.start_utc)})",
            "Outcome": ": ".join(filter(None, (run.outcome, run.reason))),
            "Read-out pulse": f"{asked.collector_a:g} A collector, {asked.base_a:g} A base"
            * bool(
                np.isfinite(run.readouts.u_ce_sat).any() and math.isfinite(asked.collector_a + asked.base_a)
            ),
            "Recorded by": f"stress-rig {about.software_version}" + ", on a simulated bench" * run.simulated,
        }
    )
    rows = []
    for role in dict.fromkeys([*about.instruments, *about.calibration]):
        identity, dates = about.instruments.get(role, {}), about.calibration.get(role, {})
        due = dates.get("calibration_due", "") + ", overdue" * is_overdue(run, role, history)
        known = [identity.get(key, "") for key in ("model", "serial", "firmware")]
        rows.append([role.capitalize(), *known, dates.get("calibrated") or blank(), due or blank()])
    if rows:
        yield table(["Instrument", "Model", "Serial", "Firmware", "Calibrated", "Due"], rows)
    yield tag("details", tag("summary", "The run's configuration"), tag("pre", about.config))

"""The sections on one run: conditions achieved, interruptions, trips, flags, acceleration and instruments."""

import json
import math
from collections.abc import Iterator

import numpy as np

from analysis.fitting.acceleration import Acceleration, plan
from analysis.report import run_charts
from analysis.report.charts import Chart
from analysis.report.evidence import is_overdue
from analysis.report.history import History
from analysis.report.markup import Html, blank, facts, paragraph, table, tables, tag
from analysis.sources.flags import flags_in, meaning_of
from analysis.sources.from_run import failure_spans, left_out
from analysis.sources.run_format import Floats, Run
from analysis.wording import UNKNOWN, count, duration, moment, number, percent, rough

Block = Html | Chart
_TRIP_EVENTS = ("trip", "stuck_relay", "left_on_bus", "fuse_blown")
_REMARKS = (
    "note",
    "command",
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
    asked, readouts = run.conditions, run.readouts
    counted = (np.array(run.devices.role) == "stressed") & ~np.isin(run.devices.id, list(left_out(run)))
    earned = run.devices.equivalent_hours[~run.devices.tripped.astype(bool) & counted]
    own_range = (
        f"{number(earned.min())} to {number(earned.max())}"
        if earned.size and np.ptp(earned) > 1e-3 * earned.max()
        else ""
    )
    planned = asked.stress_hours * asked.k_temperature * asked.k_voltage
    yield table(
        ["", "Asked", "Achieved", "Range in stress", "In tolerance"],
        [
            [
                "Temperature",
                *_held(history.stress_temperature, asked.temperature_c, asked.temperature_tolerance_c, "°C"),
            ],
            *(
                [
                    f"Board thermometer {i}",
                    *_held(
                        board[np.isfinite(board)], asked.temperature_c, asked.temperature_tolerance_c, "°C"
                    ),
                ]
                for i, board in enumerate(history.stress_board.T, 1)
            ),
            ["Bias", *_held(history.stress_voltage, asked.voltage_v, asked.voltage_tolerance_v, "V")],
            ["Stress hours", number(asked.stress_hours, 4), number(run.stress_hours, 4), "", ""],
            [
                "Equivalent hours",
                number(planned),
                number(float(np.median(earned)) if earned.size else None),
                own_range,
                "",
            ],
        ],
        numeric=range(1, 5),
    )
    thinned = " This interim file holds only some of the samples." * run.thinned
    yield paragraph(
        "Stress hours count only the time observed in tolerance. Equivalent hours are the hours of "
        f"service that the measured temperature and voltage stand for.{thinned}",
        css="aside",
    )
    yield facts({"Base or gate": termination(run), "Wiring check": _wiring_check(run)})
    if history.temperature.hours.size:
        yield run_charts.profile(run, history)
    rows = [
        [
            kind.capitalize(),
            moment(readouts.time[i]),
            number(readouts.stress_hours[i], 4),
            number(readouts.temperature[i]),
            duration(readouts.off_bias[i]),
            str(_devices_read(run, i)),
        ]
        for i, kind in enumerate(readouts.kind)
        if kind != "hot"
    ]
    if rows:
        yield table(["Read-out", "UTC", "Stress hours", "°C", "Off bias", "Devices read"], rows, range(2, 6))
    if hot := [i for i, kind in enumerate(readouts.kind) if kind == "hot"]:
        longest = duration(float(np.fmax.reduce(readouts.off_bias[hot])))
        yield paragraph(f"Also {count(len(hot), 'hot read-out')}, with the bias off for {longest} at most.")


def termination(run: Run) -> str:
    stored = run.conditions.termination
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
        return [asked, UNKNOWN, "", ""]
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
        f" Brief link faults ridden out: {ridden_out}." if ridden_out else "",
    )
    if remarks := _events(run, _REMARKS):
        yield tag("h3", "Notes, findings and warnings")
        yield table(["UTC", "Stress hours", "Kind", "Text"], remarks, (1,))


def _events(run: Run, kinds: tuple[str, ...]) -> list[list[str]]:
    """Without refused commands, and without flags, which have a section of their own."""
    events = run.events
    details = [json.loads(detail or "{}") for detail in events.detail]
    return [
        [moment(events.time[i]), number(events.stress_hours[i], 4), kind.capitalize(), events.message[i]]
        for i, kind in enumerate(events.kind)
        if kind in kinds and not details[i].get("refused") and "flag" not in details[i]
    ]


def trips(run: Run, history: History) -> Iterator[Block]:
    devices, events = run.devices, run.events
    sound, found = failure_spans(run, np.asarray(np.isfinite(history.leakage.values).any(axis=0)))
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
            f"{number(sound[i])} to " * bool(sound[i] >= 0) + number(found[i]),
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
    if np.isfinite(history.leakage.values).any():
        yield run_charts.leakage(run, history)
    elif np.isfinite(history.peak_current.values).any():
        yield run_charts.total_current(run, history)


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
    asked = run.conditions
    law = Acceleration(asked.ea_ev, asked.beta_per_v, asked.use_junction_c, asked.use_voltage_v)
    by_law = law.k_temperature(asked.temperature_c), law.k_voltage(asked.voltage_v)
    stored = asked.k_temperature, asked.k_voltage
    given = [None if math.isclose(k, own, rel_tol=1e-6) else k for k, own in zip(stored, by_law, strict=True)]
    hour = plan(
        law, asked.temperature_c, asked.voltage_v, stress_hours=1, k_temperature=given[0], k_voltage=given[1]
    )
    yield paragraph(
        f"By the Eyring law one stress hour stands for {rough(hour.k_total)} hours at a junction "
        f"temperature of {asked.use_junction_c:g} °C and {asked.use_voltage_v:g} V: {rough(stored[0])} for "
        f"temperature times {rough(stored[1])} for voltage. Ea = {asked.ea_ev:g} eV and "
        f"β = {asked.beta_per_v:g} /V were assumed for this run, not measured by it.",
        " A factor was given as a number, and does not move with them." * any(given),
    )
    names = {"ea_ev": "Ea = {:.3g} eV", "beta_per_v": "β = {:.3g} /V"}
    cases = [(names[row.parameter].format(row.value), row.k_total) for row in hour.sensitivity]
    rows = [
        [name, rough(k), f"{rough(k * run.stress_hours)} h", f"× {k / hour.k_total:.2f}"]
        for name, k in [("As assumed", hour.k_total), *cases]
    ]
    yield table(["Sensitivity", "Factor", "The run stands for", "Every life"], rows, (1, 2, 3))


def provenance(run: Run, history: History) -> Iterator[Block]:
    asked, about = run.conditions, run.provenance
    span = f"{moment(history.start_utc)} to {moment(history.end_utc)} UTC"
    yield facts(
        {
            "Period": f"{span} ({duration(history.end_utc - history.start_utc)})",
            "Outcome": ": ".join(filter(None, (run.outcome, run.reason))),
            "Read-out pulse": f"{asked.collector_a:g} A collector, {asked.base_a:g} A base"
            * bool(np.isfinite(run.readouts.u_ce_sat).any()),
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

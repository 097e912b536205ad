"""What is wrong with a finished rehearsal, going by the simulated bench's truth."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from analysis.sources.run_file import read_run
from benchmarks.benches import truth_of, unsafe_end
from benchmarks.worlds import DEADLY
from rig.recipe.scenario import World
from rig.recipe.settings import Settings
from rig.records import Event
from rig.store.journal_reader import read_journal

_LINKS = ("link_down", "late_reply", "garbled_reply", "mains_loss")
_OVEN = ("heater_failure", "heater_stuck_on", "sensor_frozen", "temperature_drift")
_GONE = (*DEADLY, "unfed", "empty")
_HOLD_CAUSES = {
    "door": ("door",),
    "supply_off": ("door", *_LINKS),
    "supply_trip": ("supply_trip",),
    "over_temperature": (*_OVEN, "setpoint_changed"),
    "temperature": _OVEN,
    "sensor": ("sensor_break", *_OVEN, "runaway"),
    "setpoint": ("setpoint_changed", "mains_loss"),
    "voltage": ("voltage_drift", "setpoint_changed", "current_limit", "mains_loss", "stuck_relay"),
    "current_limit": ("current_limit", "stuck_relay"),
    "discharge": ("no_discharge", *_LINKS),
    "many_failed": _GONE,
    "no_bias": _GONE,
    "stuck_relay": ("stuck_relay",),
    "welded_select": ("welded_select",),
    "over_current": ("current_limit",),
    **dict.fromkeys(("link", "instrument", "unsafe", "reset", "watchdog"), _LINKS),
}
_EVENT_CAUSES = {
    "stuck_relay": ("stuck_relay",),
    "fuse_blown": ("stuck_relay",),
    "creep": ("leakage_creep", "runaway"),
    "retaken": ("bad_contact", *DEADLY, *_LINKS),
    "currents": ("bad_contact",),
    "link": _LINKS,
    "gap": (*_LINKS, "no_discharge"),
    "total_current": ("current_limit", "stuck_relay"),
}
_ALWAYS_TRUE = ("started", "phase", "readout", "proof", "trip", "isolated", "released", "finished")
_UNSEEN_HOURS = 20.0
"""What a position that lost its bias may have earned since it was last read, up to ten minutes before."""
_REFERENCE_DOUBTED = 0.097
"""A run that faults drag out can take the hastened drift past the 10 % at which a reference is refused."""
_MEAN_END_OVER_DRIFT = 885 / 280
"""A gain error at the end of the whole test is so many times as large in the lot's drift."""


def problems_of(folder: Path, settings: Settings, world: World) -> list[str]:
    with read_journal(folder) as journal:
        state, events, started_utc = journal.state(), journal.events(), journal.header().started_utc
    truth, run, scan_s = truth_of(folder), read_run(folder / "run.h5"), settings.watch.scan_s
    faults = truth["faults"]
    problems = [f"violation: {json.dumps(violation)}" for violation in truth["violations"]]
    problems += _wrong_trips(state.tripped, run.devices.proof, faults, settings, world)
    problems += [
        f"false {event.kind} at {event.time_utc - started_utc:.0f} s: {event.message}"
        for event in events
        if not _has_cause(event, event.time_utc - started_utc, truth, settings, world)
    ]
    excess_s = 3600 * (state.stress_hours - truth["stress_hours"])
    if excess_s > scan_s * max(len(faults), 1):
        problems.append(f"stress time is {excess_s:.0f} s above the truth")
    if state.outcome not in ("complete", "failed"):
        problems.append(f"ended as {state.outcome}")
    lasting = {fault["kind"] for fault in faults if fault["duration_s"] is None}
    gone = {fault["position"] for fault in faults if fault["kind"] in _GONE} | state.tripped
    harmless = {"setpoint_changed", "noise_spike", "bad_contact", "leakage_creep", *_GONE}
    if state.outcome == "failed" and len(gone) < settings.devices.count and lasting <= harmless:
        problems.append(f"lost a run whose faults all passed: {state.reason}")
    planned = settings.profile.stress_hours
    if state.outcome == "complete":
        if not planned <= state.stress_hours + 1e-6 < planned + 0.1:
            problems.append(f"complete at {state.stress_hours} stress hours")
        problems += _wrong_hours(run.devices, truth, run_has_thermometers=bool(state.board_c))
        problems += _wrong_gain(run.readouts, started_utc, world) if settings.wiring.reference_ohm else []
    return problems + unsafe_end(truth, state.reason)


def _wrong_trips(
    tripped: set[int], proof: list[str], faults: list[dict[str, Any]], settings: Settings, world: World
) -> Iterator[str]:
    may_trip = (*DEADLY, "unfed", *(["leakage_creep"] if (world.leakage_ua or [300])[-1] > 100 else []))
    for position in tripped - {fault["position"] for fault in faults if fault["kind"] in may_trip}:
        yield f"sound device {position} tripped"
    scan_s, least_ua = settings.watch.scan_s, (world.leakage_ua or [25.0])[0]
    # A runaway looks sound until it has doubled, and risen out of the scanner's noise.
    doublings = max(0.0, math.log2(10 * ((world.hum_mv or 0.0) + 1) / least_ua))
    shows_within_s = {"short": 2 * scan_s, "runaway": 1200 + 180 * doublings, "open": 700 + 3 * scan_s}
    unfed = {fault["position"] for fault in faults if fault["kind"] == "unfed"}
    opened = {fault["position"] for fault in faults if fault["kind"] == "open"}
    for fault in faults:
        position, kind = fault["position"], fault["kind"]
        if kind not in DEADLY or position in tripped | unfed or fault["stressed_s"] <= shows_within_s[kind]:
            continue
        if position not in opened or proof[position - 1] == "proven":
            yield f"missed the {kind} of device {position}"


def _has_cause(event: Event, at_s: float, truth: dict[str, Any], settings: Settings, world: World) -> bool:
    begun = [fault for fault in truth["faults"] if fault["at_s"] <= at_s + 1]
    kind = event.detail.get("about", event.kind) if event.kind == "warning" else event.kind
    if event.kind in _ALWAYS_TRUE:
        return True
    if kind == "board":
        off_k = abs(world.board_offset_c or 0) + abs(world.gradient_c or 0) + (world.oven_swing_c or 0)
        return off_k > settings.profile.temperature_tolerance_c - 0.7 or any(
            f["kind"] in _OVEN for f in begun
        )
    if kind == "reference":
        return _gain_error(world, at_s) > _REFERENCE_DOUBTED
    if kind == "proof":  # Either it has no current, or one below what hum leaves of a fine reading.
        gone = {fault["position"] for fault in begun if fault["kind"] in _GONE}
        too_tight = (world.leakage_ua or [25.0])[0] < 0.02 + 0.003 * (world.hum_mv or 0.0)
        return too_tight or set(event.detail["positions"]) <= gone
    causes = _HOLD_CAUSES.get(event.detail["cause"], ()) if kind == "hold" else _EVENT_CAUSES.get(kind, ())
    # A supply's trip is latched until the next bias-on, however far off that is.
    lingers_s = 7200.0 if kind == "hold" and causes != ("supply_trip",) else math.inf
    return any(
        fault["kind"] in causes and at_s < fault["at_s"] + (fault["duration_s"] or math.inf) + lingers_s
        for fault in begun
    )


def _wrong_hours(devices: Any, truth: dict[str, Any], run_has_thermometers: bool) -> Iterator[str]:
    """A tripped device goes on ageing in the oven, and an unproven one's hours are said to be assumed."""
    true_hours = np.array([device["equivalent_hours"] for device in truth["devices"]])
    unfed = {fault["position"] - 1 for fault in truth["faults"] if fault["kind"] == "unfed"}
    for index, ratio in enumerate((devices.equivalent_hours / true_hours).tolist()):
        if devices.proof[index] == "unproven":
            continue
        if index in unfed and 0 < true_hours[index] * (1 - ratio) < _UNSEEN_HOURS:
            continue
        if index in unfed and ratio > (1.05 if run_has_thermometers else 1.8):
            yield f"device {index + 1} is credited with bias that it did not get: hours × {ratio:.2f}"
        elif run_has_thermometers and not devices.tripped[index] and abs(ratio - 1) > 0.05:
            yield f"device {index + 1} ({devices.proof[index]}) has {ratio:.3f} of its true hours"


def _gain_error(world: World, at_s: Any) -> Any:
    return (world.pulser_drift_pct or 0.0) / 100 * at_s / 3600 / 240


def _wrong_gain(readouts: Any, started_utc: float, world: World) -> Iterator[str]:
    """A short run drifts too little to judge, so its gain error is put on the drift of the whole test."""
    true_gain = 1 + _gain_error(world, readouts.time - started_utc)
    error = (readouts.reference_gain[-1] * true_gain[0] / true_gain[-1] - 1) * _MEAN_END_OVER_DRIFT
    rightly_refused = math.isnan(error) and true_gain[-1] - 1 > _REFERENCE_DOUBTED
    if not (abs(error) <= 0.03 or rightly_refused):
        yield f"the corrected drift is off by {100 * error:.1f} %"

"""What is wrong with a finished simulated run, going by the simulated bench's truth."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from analysis.sources.run_file import read_run
from benchmarks.benches import audit_hours, truth_of, unsafe_end
from benchmarks.worlds import DEADLY
from rig.recipe.scenario import Fault, World
from rig.recipe.settings import Settings
from rig.records import Event, Trip
from rig.store.journal_reader import read_journal

_LINKS = ("link_down", "late_reply", "garbled_reply", "mains_loss")
_OVEN = ("heater_failure", "heater_stuck_on", "sensor_frozen", "temperature_drift", "cooling_failure")
_HUMIDITY = ("humidifier_failure", "humidity_stuck_high", "humidity_sensor_break", *_OVEN)
_GONE = (*DEADLY, "unfed", "empty")
_OVERLOADS = ("current_limit", "stuck_relay", "heavy_load")
"""`heavy_load` and `no_relay` are no kinds of fault: see `Judged._begun`."""
_HOLD_CAUSES = {
    "door": ("door",),
    "supply_off": ("door", *_LINKS),
    "supply_trip": ("supply_trip",),
    "over_temperature": (*_OVEN, "setpoint_changed"),
    "temperature": _OVEN,
    "humidity": _HUMIDITY,
    "condensation": _HUMIDITY,
    "polarity": ("reversed_bias",),
    "sensor": ("sensor_break", *_OVEN),
    "setpoint": ("setpoint_changed", "mains_loss"),
    "voltage": ("voltage_drift", "setpoint_changed", "mains_loss", *_OVERLOADS),
    "current_limit": _OVERLOADS,
    "discharge": ("no_discharge", *_LINKS),
    "many_failed": (*DEADLY, "current_limit", "leakage_factor", "reversed_bias"),
    "no_bias": _GONE,
    "stuck_relay": ("stuck_relay", "no_relay"),
    "too_many_shorts": (*_OVERLOADS, "no_relay"),
    "welded_select": ("welded_select", "stuck_select_pole"),
    "over_current": _OVERLOADS,
    "instrument": (*_LINKS, "sensor_break"),  # A climate chamber keeps its alarm until it is acknowledged.
    **dict.fromkeys(("link", "unsafe", "reset", "watchdog"), _LINKS),
}
_EVENT_CAUSES = {
    "stuck_relay": ("stuck_relay", "no_relay"),
    "left_on_bus": ("no_relay",),
    "i_ceo": ("stuck_relay",),
    "unnamed_failure": ("heavy_load",),
    "total_high": ("shunt", "leakage_factor", "heavy_load"),
    "retaken": ("bad_contact", *DEADLY, *_LINKS),
    "currents": ("bad_contact",),
    "link": _LINKS,
    "gap": (*_LINKS, "no_discharge"),
    "total_current": ("shunt", "leakage_factor", *DEADLY, *_OVERLOADS),
    "correction": (*_OVEN, *_GONE),
}
_JUDGED_APART = ("trip", "flag", "creep")
_ALWAYS_TRUE = (
    "started",
    "phase",
    "readout",
    "manual_readout",
    "proof",
    "isolated",
    "released",
    "finished",
    "command",
    "resumed",
    "set_oven",
)
_UNSEEN_HOURS = 20.0
"""The equivalent hours that a position may lose because its current is checked only now and then."""
_REFERENCE_DOUBTED = 0.097
"""A run that faults drag out can take the hastened drift past the 10 % at which a reference is refused."""
_MEAN_END_OVER_DRIFT = 885 / 280
"""A gain error at the end of the whole test is so many times as large in the lot's drift."""
_BEFORE_THE_START_S = 12.0
"""The bench's clock is ahead of the run's by the checks before arming: two scans of a slow scanner."""
_HEAVY_LOAD_STEPS = 0.8
"""Of protection.current_step_ma. On the KT872A's bench that is 4 mA, or 2.4 W in one spot."""


def cuts_off_the_start(fault: Fault) -> bool:
    """A new run is rightly refused if an instrument does not answer the checks before arming."""
    return fault.kind in _LINKS and 3600 * fault.at_hours < _BEFORE_THE_START_S


class Judged:
    def __init__(self, folder: Path, settings: Settings, world: World, uncounted_hours: np.ndarray) -> None:
        self._uncounted_hours = uncounted_hours
        with read_journal(folder) as journal:
            self.state, self._events = journal.state(), journal.events()
            self._started_utc = journal.header().started_utc
        self._folder, self._settings, self._world = folder, settings, world
        self._truth, self._run = truth_of(folder), read_run(folder / "run.h5")
        self._faults: list[dict[str, Any]] = self._truth["faults"]
        self._has_scanner = settings.wiring.channels or (
            settings.has_bus and settings.instruments.meter.driver != "keysight_dmm"
        )
        self._limit_ua = settings.protection.leakage_limit_ua
        # The world's leakage is that at 135 °C and 600 V. It halves with every 12 K.
        shares = [
            2 ** ((each.temperature_c - 135) / 12) * abs(each.voltage_v) / 600
            for each in settings.profile.steps
        ]
        self._least_ua = (world.leakage_ua or [25.0])[0] * (min(shares) or 1.0)

    def counts(self) -> Counter[str]:
        kinds = Counter(event.kind for event in self._events)
        pauses = sum(event.detail.get("action") == "pause" for event in self._events)
        counts = Counter(
            {
                str(self.state.outcome): 1,
                "faults": len(self._faults),
                "holds": kinds["hold"],
                "interruptions": pauses + kinds["resumed"],
                "devices": len(self._settings.devices.stressed),
                "trips": len(self.state.trips),
                "flags": len(self.state.flags),
            }
        )
        if self.state.outcome == "failed":
            holds = [event.detail["cause"] for event in self._events if event.kind == "hold"]
            gave_up = self.state.reason.startswith("The simulated operator gave up")
            counts[f"failed: {holds[-1] if gave_up else 'no device left'}"] += 1
        for trip in self.state.trips:
            if trip.cause == "rising" and not self._kinds_at(trip.position) & set(DEADLY):
                counts["trips of a rising current that had no runaway fault"] += 1
        for flag in self.state.flags:
            if not self._kinds_at(flag.position) and flag.position not in self.state.tripped:
                counts[f"needless flags: {flag.kind}"] += 1
        return counts

    def problems(self) -> Iterator[str]:
        state, truth, settings = self.state, self._truth, self._settings
        yield from (f"violation: {json.dumps(violation)}" for violation in truth["violations"])
        yield from (
            f"good device {trip.position} tripped ({trip.cause})"
            for trip in state.trips
            if self._was_good(trip)
        )
        yield from self._missed_failures()
        for event in self._events:
            if not self._has_cause(event):
                yield f"false {event.kind} at {event.time_utc - self._started_utc:.0f} s: {event.message}"
        excess_s = 3600 * (self._run.stress_hours - truth["stress_hours"])
        if excess_s > settings.watch.scan_s * max(len({fault["kind"] for fault in self._faults}), 1):
            yield f"stress time is {excess_s:.0f} s above the truth"
        if state.outcome not in ("complete", "failed"):
            yield f"ended as {state.outcome}"
        if state.outcome == "failed" and not self._had_to_fail():
            yield f"lost a run whose faults all passed: {state.reason}"
        try:
            audit_hours(self._folder / "run.h5")
        except AssertionError:
            yield "the manual's script does not give the stored hours"
        if abs(self._run.stress_hours - state.stress_hours) > 1e-9:
            yield "the live count differs from the run file's"
        yield from self._wrong_bias_hours()
        if state.outcome == "complete":
            planned = settings.profile.stress_hours
            if not planned <= state.stress_hours + 1e-6 < planned + 0.1:
                yield f"complete at {state.stress_hours} stress hours"
            yield from self._wrong_equivalent_hours()
            yield from self._wrong_gain() if settings.wiring.reference_ohm else ()
        yield from unsafe_end(truth, state.reason, settings.instruments.switch is not None)

    def _kinds_at(self, position: int) -> set[str]:
        return {fault["kind"] for fault in self._faults if fault["position"] == position}

    def _was_good(self, trip: Trip) -> bool:
        """It had not failed, was never above its limit, and no growing current heated it by 10 K."""
        device, kinds = self._truth["devices"][trip.position - 1], self._kinds_at(trip.position)
        if kinds & set(DEADLY) or device["burnt_out"] or device["peak_leakage_ua"] > 0.98 * self._limit_ua:
            return False
        k_per_w = self._settings.devices.self_heating_k_per_w or 30.0
        is_heated = device["peak_leakage_ua"] * 1e-6 * self._settings.profile.bias_v * k_per_w > 9.5
        at_s = trip.time_utc - self._started_utc
        is_ramping = any(
            fault["position"] in (trip.position, None)
            and 0 < at_s - fault["at_s"] < (fault["ramp_s"] or 0) + 60
            for fault in self._faults
            if fault["ramp_s"]
        )
        was_growing = is_ramping or "leakage_creep" in kinds or self._world.self_heating_k_per_w
        return not (trip.cause == "rising" and is_heated and was_growing)

    def _missed_failures(self) -> Iterator[str]:
        scan_s, least_ua = self._settings.watch.scan_s, self._least_ua
        # A hot runaway doubles every 3 minutes, and is tripped at the latest when it passes the limit.
        doubles_s = 180 if min(step.temperature_c for step in self._settings.profile.steps) > 100 else 1800
        shows_within_s = {
            "short": 2 * scan_s,
            "shunt": 2 * scan_s + 60,
            "runaway": 600 + doubles_s * math.log2(25 * self._limit_ua / least_ua),
        }
        for fault in self._faults:
            position, kind = fault["position"], fault["kind"]
            if position not in self._settings.devices.stressed - self.state.tripped:
                continue
            if kind in ("short", "open") and self.state.outcome == "complete" and fault["stressed_s"]:
                yield f"no read-out found the {kind} of device {position}"
            # A channel may have less than the highest voltage.
            share = abs(self._settings.voltages_v[position - 1]) / (self._settings.profile.bias_v or 1.0)
            is_failure = kind in ("short", "runaway") or (kind == "shunt" and fault["ohm"] < 200_000 * share)
            could_be_seen = self._has_scanner and not self._kinds_at(position) & {"unfed", "open"}
            is_lasting = is_failure and fault["duration_s"] is None
            if is_lasting and could_be_seen and fault["stressed_s"] > shows_within_s[kind]:
                yield f"missed the {kind} of device {position}"

    def _begun(self, at_s: float) -> Iterator[tuple[str, float]]:
        """The kind and the end of each fault that had begun. Some are a `heavy_load` too."""
        heavy_a = _HEAVY_LOAD_STEPS * self._settings.protection.current_step_ma / 1e3
        for fault in self._faults:
            if fault["at_s"] > at_s + _BEFORE_THE_START_S:
                continue
            ends_s = fault["at_s"] + (fault["duration_s"] or math.inf)
            yield fault["kind"], ends_s
            is_heavy = fault["kind"] == "shunt" and self._settings.profile.bias_v / fault["ohm"] > heavy_a
            # Without a scanner, no failed device can be told from a leak on the bus.
            if (is_heavy and not (fault["position"] and self._has_scanner)) or (
                fault["kind"] in ("short", "runaway") and not self._has_scanner
            ):
                yield "heavy_load", ends_s
        if not self._has_scanner and any(
            each["peak_leakage_ua"] > self._limit_ua for each in self._truth["devices"]
        ):
            yield "heavy_load", math.inf
        if self.state.trips and not (self._settings.instruments.switch or self._settings.wiring.channels):
            yield "no_relay", math.inf

    def _has_cause(self, event: Event) -> bool:
        at_s, world = event.time_utc - self._started_utc, self._world
        kind = event.detail.get("about", event.kind) if event.kind == "warning" else event.kind
        begun = list(self._begun(at_s))
        is_restart = event.kind == "gap" and event.message.startswith("No controller")
        if (
            event.kind in (*_ALWAYS_TRUE, *_JUDGED_APART)
            or event.detail.get("cause") == "paused"
            or is_restart
        ):
            return True
        if kind == "board":
            off_k = abs(world.board_offset_c or 0) + abs(world.gradient_c or 0) + (world.oven_swing_c or 0)
            is_off = off_k > self._settings.profile.temperature_tolerance_c - 0.7
            return is_off or any(fault in _OVEN for fault, _ in begun)
        if kind == "reference":
            return self._gain_error(at_s) > _REFERENCE_DOUBTED
        if kind == "proof":  # The devices leak too little for this bench, or have no current.
            is_low = self._least_ua < 5.0
            return is_low or all(self._kinds_at(position) for position in event.detail["positions"])
        causes = (
            _HOLD_CAUSES.get(event.detail["cause"], ()) if kind == "hold" else _EVENT_CAUSES.get(kind, ())
        )
        # A supply's trip is latched until the next bias-on, however far off that is.
        lingers_s = 7200.0 if kind == "hold" and causes != ("supply_trip",) else math.inf
        return any(fault in causes and at_s < ends_s + lingers_s for fault, ends_s in begun)

    def _had_to_fail(self) -> bool:
        """No device was left, or a fault never ended that the run cannot go on with."""
        gone = {fault["position"] for fault in self._faults if fault["kind"] in _GONE} | self.state.tripped
        lasting = {kind for kind, ends_s in self._begun(math.inf) if ends_s == math.inf}
        harmless = {
            "setpoint_changed",
            "noise_spike",
            "bad_contact",
            "leakage_creep",
            "leakage_factor",
            "shunt",
        }
        return gone >= self._settings.devices.stressed or not lasting <= harmless | set(_GONE)

    def _wrong_bias_hours(self) -> Iterator[str]:
        """A break is not seen if it lies between two checks, which are 80 s apart at most.

        Nor is a dip of the whole bus that lies between two polls.
        """
        dips_s = [
            fault["duration_s"] or math.inf
            for fault in self._faults
            if fault["position"] is None and fault["kind"] in ("voltage_drift", "current_limit", "shunt")
        ]
        unpolled_s = sum(dip_s for dip_s in dips_s if dip_s < self._settings.watch.poll_s)
        for position, device in enumerate(self._truth["devices"], 1):
            breaks = [fault for fault in self._faults if fault["position"] == position]
            unseen_s = sum(min(fault["duration_s"] or 0.0, 80.0) for fault in breaks)
            excess_s = 3600 * (self._run.devices.stress_hours[position - 1] - device["bias_hours"])
            if excess_s > unseen_s + unpolled_s + 1:
                yield f"device {position} has {excess_s:.0f} s of bias that it did not get"

    def _wrong_equivalent_hours(self) -> Iterator[str]:
        """A tripped device goes on ageing in the oven, and an unproven one's bias is said to be assumed."""
        devices = self._run.devices
        true_hours = np.array([device["equivalent_hours"] for device in self._truth["devices"]])
        true_hours -= self._uncounted_hours
        has_thermometers = bool(self.state.board_c)
        for position in sorted(self._settings.devices.stressed - self.state.tripped):
            index, kinds = position - 1, self._kinds_at(position)
            ratio = devices.equivalent_hours[index] / true_hours[index]
            was_unproven = position in self.state.told_unproven or devices.proof[index] == "unproven"
            # The controller takes a shunt's current to heat the device, and cannot know better.
            if was_unproven or ("shunt" in kinds and self._world.self_heating_k_per_w):
                continue
            if "unfed" in kinds and ratio > (1.05 if has_thermometers else 1.8):
                yield f"device {position} has equivalent hours of a bias that it did not get: × {ratio:.2f}"
            elif kinds & {"unfed", "shunt"} and 0 < true_hours[index] * (1 - ratio) < _UNSEEN_HOURS:
                continue
            elif has_thermometers and abs(ratio - 1) > 0.05:
                yield f"device {position} ({devices.proof[index]}) has {ratio:.3f} of its true hours"

    def _gain_error(self, at_s: Any) -> Any:
        return (self._world.pulser_drift_pct or 0.0) / 100 * at_s / 3600 / 240

    def _wrong_gain(self) -> Iterator[str]:
        """A short run drifts too little to judge, so its gain error is put on the drift of the whole test."""
        readouts = self._run.readouts
        true_gain = 1 + self._gain_error(readouts.time - self._started_utc)
        error = (readouts.reference_gain[-1] * true_gain[0] / true_gain[-1] - 1) * _MEAN_END_OVER_DRIFT
        rightly_refused = math.isnan(error) and true_gain[-1] - 1 > _REFERENCE_DOUBTED
        if not (abs(error) <= 0.03 or rightly_refused):
            yield f"the corrected drift is off by {100 * error:.1f} %"

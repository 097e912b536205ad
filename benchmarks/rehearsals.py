"""Seeded simulated runs on random benches, with random faults, each judged against the simulator's truth."""

import random
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.bench_kinds import Sections, draw_kind
from benchmarks.benches import UNSTATED, PowerCut, cut_power, make_config
from benchmarks.figure import Figure
from benchmarks.judging import Judged, cuts_off_the_start
from benchmarks.worlds import DEADLY, draw_faults, draw_histories, draw_world
from rig import RunError
from rig.recipe.scenario import Fault, World
from rig.recipe.settings import Settings
from rig.runs.controller import Front
from rig.runs.rehearsal import Script
from rig.runs.resuming import resume_run
from rig.runs.starting import start_run
from rig.store import commands
from rig.watching.command_desk import CommandDesk
from rig.watching.recorder import Recorder, Seen
from simulators.spec import CLIMATE_FAULTS

OVENS = ("eurotherm", "eurotherm", "watlow_f4")
SUPPLIES = ("genesys_plus", "genesys_plus", "gen600", "keithley_2260b")
REPORTED_SEEDS = range(950_000, 951_000)
"""The controller was developed on seeds below these."""
PAUSE_S = 60.0


@dataclass(frozen=True)
class Size:
    devices: int
    stress_hours: float
    run_hours: float
    busy_hours: list[float]
    """About where the read-outs, and the changes of bias around them, fall in an undisturbed run."""


SMALL = Size(12, 3.0, 6.5, [0.06, 0.07, 0.76, 1.77, 2.77, 3.78, 4.7, 5.7])
LARGE = Size(100, 24.0, 31.0, [0.06, 0.8, 6.8, 12.9, 13.9, 15.5, 21.5, 27.6])


@dataclass(frozen=True)
class Verdict:
    seed: int
    problems: list[str]
    counts: Counter[str] = field(default_factory=Counter)


def size_of(seed: int) -> Size:
    """One run in nine."""
    return LARGE if seed % 9 == 8 else SMALL


def passing(fault: Fault) -> Fault:
    """A fault that would end the run lasts for less than an hour, so that a large run gets to its end."""
    ends_the_run = fault.kind in ("welded_select", "stuck_select_pole", "stuck_relay") or (
        not fault.device and fault.kind != "leakage_factor"
    )
    return fault.model_copy(update={"duration_s": fault.duration_s or 3000.0}) if ends_the_run else fault


def can_be_met(fault: Fault, settings: Settings) -> bool:
    """The bench has the part that fails. It sees a stuck pole only if it measures its rails."""
    instruments, has_bias = settings.instruments.by_role(), settings.instruments.supply is not None
    if fault.kind == "stuck_select_pole":
        return "pulser" in instruments and "rail_channels" in instruments["meter"].options
    if fault.kind in CLIMATE_FAULTS:
        return settings.is_cold if fault.kind == "cooling_failure" else bool(settings.profile.humidity_pct)
    if fault.kind == "runaway":  # The simulated devices do not run away at 5 V or less.
        return settings.profile.bias_v > 5
    if fault.kind == "sensor_frozen":  # Only a setpoint that can be moved shows it.
        return settings.sets_oven
    if fault.kind == "setpoint_changed" and fault.instrument == "oven":  # By hand, that is for the operator.
        return settings.sets_oven
    if fault.instrument:
        return fault.instrument in instruments
    if fault.kind == "shunt" and fault.device is None:
        return settings.has_bus
    if fault.kind in ("heater_failure", "heater_stuck_on", "sensor_break", "temperature_drift"):
        return settings.instruments.oven is not None
    needs = {"stuck_relay": "switch", "welded_select": "pulser", "bad_contact": "pulser"}
    return needs[fault.kind] in instruments if fault.kind in needs else has_bias or fault.kind in DEADLY


def draw_sections(rng: random.Random, size: Size, world: World) -> Sections:
    instruments = {"oven": {"driver": rng.choice(OVENS)}, "supply": {"driver": rng.choice(SUPPLIES)}}
    thermometers = {"thermometer_channels": [337, 338, 339]} if rng.random() < 0.6 else {}
    has_scanner = rng.random() < 0.92
    instruments["meter"] = (
        {"driver": "keysight_daq", **thermometers} if has_scanner else {"driver": "keysight_dmm"}
    )
    wiring = {"reference_ohm": 0.5 if rng.random() < 0.5 else None}
    has_relays = rng.random() < 0.85
    if not has_relays:  # The simple bench, or with no scanner the minimal one.
        instruments |= {"switch": None, "pulser": None}
        wiring = {"limiter_ohm": 47_000.0, "reference_ohm": None}
    elif rng.random() < 0.4:  # A config that states only its resistors, on a bench with fuses.
        wiring |= UNSTATED
    if has_relays and has_scanner and rng.random() < 0.7:
        instruments["meter"]["rail_channels"] = [335, 336]
    has_middle_readout = size is LARGE or rng.random() < 0.15
    return {
        "profile": {"stress_hours": size.stress_hours, "soak_s": 300.0},
        "devices": {
            "count": size.devices,
            "empty": [size.devices] if size is SMALL and rng.random() < 0.15 else [],
            # A laboratory knows its devices' thermal resistance to a tenth or so.
            "self_heating_k_per_w": (world.self_heating_k_per_w or 0.0) * rng.uniform(0.9, 1.1),
        },
        "readouts": {
            "cooled_at_stress_hours": [size.stress_hours / 2] if has_middle_readout else [],
            "hot_every_stress_hours": 1.0 if size is SMALL else 6.0,
            "reference_c": rng.choice([30.0, 45.0, 45.0]),  # The last 15 K of cooling take the longest.
            "settle_s": 120.0,
            "curve_currents_a": [],
            "h21e": "off",
        },
        "wiring": wiring,
        "watch": {"poll_s": 10.0, "scan_s": 40.0, "watchdog_s": 30.0},
        # It also knows whether its devices leak less than a microampere.
        "protection": {"expect_leakage": (world.leakage_ua or [25.0])[-1] > 1.0},
        "instruments": instruments,
    }


@contextmanager
def interrupted(how: str, at_stress_hours: float) -> Iterator[None]:
    """One pause by the operator, or one power cut, when the run has reached these hours."""
    attend, steps = CommandDesk.attend, ["pause", "resume"] if how == "pause" else ["cut"]

    def attend_and_act(desk: CommandDesk) -> None:
        session, state = desk._session, desk._session.state
        if steps and steps[0] == "resume":
            is_paused = state.hold and "paused" in state.hold.causes
            if not is_paused and not desk.has_request and state.phase != "hold" and desk._next_look_s:
                steps.pop()
            elif (
                is_paused
                and session.clock.utc() - (state.hold_since_utc or 0.0) > PAUSE_S
                and not desk.has_request
            ):
                commands.post(session.folder, commands.Command("resume"))
                desk._next_look_s = 0.0
        elif steps and state.stress_hours >= at_stress_hours:
            if steps.pop(0) == "cut":
                cut_power(session)
            commands.post(session.folder, commands.Command("pause"))
            desk._next_look_s = 0.0
        attend(desk)

    with mock.patch.object(CommandDesk, "attend", attend_and_act):
        yield


@contextmanager
def uncounted_hours(count: int) -> Iterator[np.ndarray]:
    """Each device's true ageing before the baseline and in manual read-outs, which a run leaves out."""
    record, total, last = Recorder.record, np.zeros(count), np.zeros(count)
    was_left_out = True

    def note_and_record(recorder: Recorder, seen: Seen) -> None:
        nonlocal was_left_out
        session = recorder._session
        is_left_out = not session.state.readouts or session.state.awaiting_table
        if is_left_out or was_left_out:
            hours = session.journal._bench.__self__._present().board.hours()[:count]
            total[:] += (hours - last) * was_left_out
            last[:], was_left_out = hours, is_left_out
        record(recorder, seen)

    with mock.patch.object(Recorder, "record", note_and_record):
        yield total


def rehearse(seed: int, folder: Path) -> Verdict:
    rng, size = random.Random(seed), size_of(seed)
    world = draw_world(rng, size.run_hours)
    sections, keys = draw_sections(rng, size, world), world.model_dump(exclude_none=True)
    kind = draw_kind(rng, sections, keys, is_large=size is LARGE)
    config, world = make_config("kt872a", **sections), World(**{"self_heating_k_per_w": 0.0} | keys)
    faults = draw_histories(rng, size.devices, size.run_hours) if rng.random() < 0.7 else []
    faults += draw_faults(rng, size.devices, size.run_hours, size.busy_hours) if seed % 2 else []
    faults = [fault for fault in faults if can_be_met(fault, config.settings)]
    faults = list(map(passing, faults)) if size is LARGE else faults
    is_interrupted = size is LARGE or rng.random() < 0.1
    at_hours = rng.uniform(0, size.stress_hours) if is_interrupted else float("inf")
    front = Front(wants_report=False)
    try:
        with interrupted(rng.choice(["pause", "cut"]), at_hours), uncounted_hours(size.devices) as uncounted:
            try:
                start_run(config, folder, Script(seed, faults, world=world), front)
            except PowerCut:
                resume_run(folder, front, unattended=True)
    except Exception as error:
        if isinstance(error, RunError) and not any(folder.iterdir()) and any(map(cuts_off_the_start, faults)):
            return Verdict(seed, [], Counter({"refused to start": 1, f"bench: {kind}": 1}))
        return Verdict(seed, [f"raised {error!r}"])
    judged = Judged(folder, config.settings, world, uncounted)
    counts = judged.counts()
    counts[f"bench: {kind}"] = 1
    counts["negative bias"] = config.settings.profile.polarity < 0
    if size is LARGE:
        counts["large"] = 1
        counts["large, whole"] = judged.state.outcome == "complete" and counts["interruptions"] > 0
    return Verdict(seed, list(judged.problems()), counts)


def _in_scratch(seed: int) -> Verdict:
    with tempfile.TemporaryDirectory() as name:
        verdict = rehearse(seed, Path(name))
    if verdict.problems:
        print(f"seed {seed}: {'; '.join(verdict.problems[:3])}", flush=True)
    return verdict


def campaign(seeds: range) -> list[Verdict]:
    with ProcessPoolExecutor() as pool:
        # A hang shows as a TimeoutError.
        return [future.result(timeout=600) for future in [pool.submit(_in_scratch, seed) for seed in seeds]]


def run(quick: bool = False) -> list[Figure]:
    verdicts = campaign(REPORTED_SEEDS[:50] if quick else REPORTED_SEEDS)
    wrong = [verdict for verdict in verdicts if verdict.problems]
    counts = sum((verdict.counts for verdict in verdicts), Counter())
    return [
        Figure("Simulated runs", str(len(verdicts))),
        *(Figure(name.capitalize(), str(count)) for name, count in sorted(counts.items())),
        Figure("Runs with any wrong finding", str(len(wrong)), "0", not wrong),
    ]

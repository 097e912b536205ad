"""Seeded rehearsals on random benches, half of them under random faults, each judged against the truth."""

import random
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks.benches import make_config, truth_of
from benchmarks.figure import Figure
from benchmarks.judging import problems_of
from benchmarks.worlds import draw_faults, draw_world
from rig.runs.controller import Front
from rig.runs.rehearsal import Script
from rig.runs.starting import start_run
from rig.store.journal_reader import read_journal

COUNT = 12
STRESS_HOURS = 3.0
WHOLE_RUN_HOURS = 6.5
OVENS = ("eurotherm", "eurotherm", "watlow_f4")
SUPPLIES = ("genesys_plus", "genesys_plus", "gen600", "keithley_2260b")
REPORTED_SEEDS = range(300_000, 301_000)
"""The controller was developed on seeds below these."""


@dataclass(frozen=True)
class Verdict:
    seed: int
    outcome: str | None
    faults: int
    holds: int
    problems: list[str]


def rehearse(seed: int, folder: Path) -> Verdict:
    rng = random.Random(seed)
    world = draw_world(rng, WHOLE_RUN_HOURS)
    thermometers = {"thermometer_channels": [337, 338, 339]} if rng.random() < 0.6 else {}
    config = make_config(
        "kt872a",
        profile={"stress_hours": STRESS_HOURS, "soak_s": 300.0},
        # A laboratory knows its devices' thermal resistance to a tenth or so.
        devices={
            "count": COUNT,
            "self_heating_k_per_w": (world.self_heating_k_per_w or 0.0) * rng.uniform(0.9, 1.1),
        },
        readouts={
            "cooled_at_stress_hours": [1.5] if rng.random() < 0.15 else [],
            "hot_every_stress_hours": 1.0,
            "settle_s": 120.0,
            "curve_currents_a": [],
            "h21e": "off",
        },
        wiring={"reference_ohm": 0.5 if rng.random() < 0.5 else None},
        watch={"poll_s": 10.0, "scan_s": 40.0, "watchdog_s": 30.0},
        instruments={
            "oven": {"driver": rng.choice(OVENS)},
            "supply": {"driver": rng.choice(SUPPLIES)},
            "meter": {"driver": "keysight_daq", **thermometers},
        },
    )
    world = world.model_copy(update={"self_heating_k_per_w": world.self_heating_k_per_w or 0.0})
    # Where the read-outs, and the changes of bias around them, fall in an undisturbed run.
    faults = (
        draw_faults(rng, COUNT, WHOLE_RUN_HOURS, [0.06, 0.07, 0.76, 1.77, 2.77, 3.78, 4.7, 5.7])
        if seed % 2
        else []
    )
    try:
        state = start_run(config, folder, Script(seed, faults, world=world), Front(wants_report=False))
    except Exception as error:
        return Verdict(seed, None, len(faults), 0, [f"raised {error!r}"])
    with read_journal(folder) as journal:
        holds = sum(event.kind == "hold" for event in journal.events())
    problems = problems_of(folder, config.settings, world)
    return Verdict(seed, state.outcome, len(truth_of(folder)["faults"]), holds, problems)


def _in_scratch(seed: int) -> Verdict:
    with tempfile.TemporaryDirectory() as name:
        verdict = rehearse(seed, Path(name))
    if verdict.problems:
        print(f"seed {seed}: {'; '.join(verdict.problems[:3])}", flush=True)
    return verdict


def campaign(seeds: range) -> list[Verdict]:
    with ProcessPoolExecutor() as pool:
        # A hang shows as a TimeoutError.
        return [future.result(timeout=300) for future in [pool.submit(_in_scratch, seed) for seed in seeds]]


def run(quick: bool = False) -> list[Figure]:
    verdicts = campaign(REPORTED_SEEDS[:50] if quick else REPORTED_SEEDS)
    wrong = [verdict for verdict in verdicts if verdict.problems]
    outcomes = Counter(verdict.outcome for verdict in verdicts)
    met = f"{sum(verdict.faults for verdict in verdicts)}, {sum(verdict.holds for verdict in verdicts)}"
    return [
        Figure(
            "Rehearsals",
            f"{len(verdicts)}: {outcomes['complete']} complete, {outcomes['failed']} failed safely",
        ),
        Figure("Faults met, holds", met),
        Figure("Rehearsals with any wrong finding", str(len(wrong)), "0", not wrong),
    ]

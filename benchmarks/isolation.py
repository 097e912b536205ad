"""From a short to its relay opening, at the real cadence, with simulated instrument latencies."""

import random
import tempfile
from pathlib import Path
from statistics import fmean

from benchmarks.benches import make_config, truth_of
from benchmarks.figure import Figure
from rig.recipe.scenario import Fault, World
from rig.runs.controller import Front
from rig.runs.rehearsal import Script
from rig.runs.starting import start_run

NOISY = World(hum_mv=30.0, leakage_ua=[1.0, 10.0])
"""Every position is then too faint for the fast scan, so the shorts also fall among the fine readings."""
STRESS_FROM_HOURS = {"kt872a": 0.95, "htrb": 1.45}


def delays_s(
    seed: int, shorts: int, preset: str = "kt872a", world: World = NOISY, together: int = 1
) -> list[float]:
    """The shorts come about half a minute apart, in groups of `together` that fall within 3 s."""
    quick_baseline = {
        "settle_s": 0.0,
        "curve_currents_a": [],
        "h21e": "off",
        "i_ceo": "off",
        "reference_c": 50.0,
    }
    config = make_config(
        preset,
        profile={"stress_hours": 0.3 + shorts / together / 120, "soak_s": 60.0},
        readouts=quick_baseline,
    )
    rng = random.Random(seed)
    groups_s = [30 * group + 20 * rng.random() for group in range(shorts)]
    faults = [
        Fault(
            at_hours=STRESS_FROM_HOURS[preset] + (groups_s[turn // together] + 3 * rng.random()) / 3600,
            kind="short",
            device=device,
        )
        for turn, device in enumerate(rng.sample(range(1, config.settings.devices.count + 1), shorts))
    ]
    with tempfile.TemporaryDirectory() as name:
        start_run(config, Path(name), Script(seed, faults, world=world), Front(wants_report=False))
        truth = truth_of(Path(name))
    assert not truth["violations"] and all(fault["stressed_s"] > 0 for fault in truth["faults"])
    return [fault["isolated_s"] - fault["at_s"] for fault in truth["faults"]]


def run(quick: bool = False) -> list[Figure]:
    figures = []
    for name, preset, world, together, target_s in (
        ("100 faint positions", "kt872a", NOISY, 1, 3),
        ("100 ordinary positions", "kt872a", World(), 1, 3),
        ("231 faint positions on three scanners", "htrb", NOISY, 1, 3),
        ("100 faint positions, two close shorts", "kt872a", NOISY, 2, 4),
        ("100 ordinary positions, three close shorts", "kt872a", World(), 3, 4),
        ("100 faint positions, five close shorts", "kt872a", NOISY, 5, 4),
    ):
        times_s = [
            delay
            for seed in range(2 if quick else 10)
            for delay in delays_s(seed, 90, preset, world, together)
        ]
        measured = f"{max(times_s):.2f} s; mean {fmean(times_s):.2f} s"
        is_met = max(times_s) <= target_s
        figures.append(Figure(f"{name}, worst of {len(times_s)}", measured, f"≤ {target_s} s", is_met))
    return figures

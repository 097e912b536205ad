"""The simple and the minimal bench, each through its preset's whole test with three shorts."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.benches import make_config, truth_of
from benchmarks.figure import Figure
from rig.recipe.scenario import Fault
from rig.runs.controller import Front
from rig.runs.rehearsal import Script
from rig.runs.starting import start_run
from rig.store.journal_reader import read_journal

SHORTS = {17: 0.15, 58: 0.4, 83: 0.7}
"""By position: the share of the test after which its device shorts."""


def whole_test(preset: str, stress_hours: float) -> Figure:
    config = make_config(preset, profile={"stress_hours": stress_hours})
    faults = [Fault(at_hours=share * stress_hours, kind="short", device=at) for at, share in SHORTS.items()]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        state = start_run(config, folder, Script(1, faults), Front())
        with read_journal(folder) as journal:
            holds = sum(event.kind == "hold" for event in journal.events())
        is_whole = state.outcome == "complete" and (folder / "report.html").is_file()
        is_safe = not truth_of(folder)["violations"]
    noticed = len(state.left_on_bus) + state.unnamed_failures
    return Figure(
        f"`{preset}`, {stress_hours:g} h with three shorts",
        f"{state.outcome}, {holds} holds, {noticed} failures noticed under bias",
        "complete, 0, 3",
        is_whole and is_safe and (holds, noticed, state.tripped) == (0, 3, set(SHORTS)),
    )


def run(quick: bool = False) -> list[Figure]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(whole_test, ("simple", "manual"), [24.0 if quick else 216.0] * 2))

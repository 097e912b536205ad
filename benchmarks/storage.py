"""Synced logging of 100-channel scans, beside QCoDeS committing each row as one array."""

import contextlib
import io
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
from qcodes import dataset

from benchmarks.figure import Figure
from rig.records import Header, RunState, Sample
from rig.store.hours import carried_hours
from rig.store.journal import Journal, create_journal

SYNC_LEVELS = ("OFF", "NORMAL", "FULL", "EXTRA")


def ours(folder: Path, scans: np.ndarray) -> tuple[float, str]:
    state = RunState(0.0)
    hours, checks = carried_hours(state, scans.shape[1]), bytes(scans.shape[1])
    create_journal(folder, Header("", "", {}, [], [], "", "", True, "", 0.0), state)
    with contextlib.closing(Journal(folder, state, time.time)) as journal:
        started_s = time.perf_counter()
        for scan in scans:
            state.stress_hours += 0.01
            hours.equivalent += 0.74  # Every device's hours and levels are stored too, as in a run.
            state.hours, state.leakage_levels = hours.to_bytes(), np.tile(scan.astype("<f8"), 3).tobytes()
            leakage = scan.astype("<f4").tobytes()
            journal.sample(
                Sample(
                    time.time(),
                    "stress",
                    state.stress_hours,
                    1.0,
                    135.0,
                    600.0,
                    0.01,
                    0.01,
                    0,
                    leakage,
                    None,
                    30.0,
                    checks,
                )
            )
        return len(scans) / (time.perf_counter() - started_s), "WAL, synchronous FULL, with the run's state"


def qcodes(folder: Path, scans: np.ndarray) -> tuple[float, str]:
    dataset.initialise_or_create_database_at(folder / "qcodes.db")
    measurement = dataset.Measurement(dataset.new_experiment("benchmark", "simulated"))
    measurement.register_custom_parameter("time")
    measurement.register_custom_parameter("leakage", paramtype="array", setpoints=["time"])
    with contextlib.redirect_stdout(io.StringIO()), measurement.run() as saver:
        started_s = time.perf_counter()
        for scan in scans:
            saver.add_result(("time", time.time()), ("leakage", scan))
            saver.flush_data_to_database(block=True)
        rate = len(scans) / (time.perf_counter() - started_s)
        mode, level = (
            saver.dataset.conn.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("journal_mode", "synchronous")
        )
    return rate, f"{mode.upper()}, synchronous {SYNC_LEVELS[level]}"


def run(quick: bool = False) -> list[Figure]:
    scans = np.random.default_rng(0).lognormal(-9, 0.5, (200 if quick else 1000, 100))
    rates: dict[str, list[float]] = {"ours": [], "qcodes": []}
    durability = {}
    for _ in range(5):
        for writer in (ours, qcodes):
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
                rate, durability[writer.__name__] = writer(Path(name), scans)
            rates[writer.__name__].append(rate)
    mine, theirs = median(rates["ours"]), median(rates["qcodes"])
    return [
        Figure(f"Journal ({durability['ours']})", f"{mine:,.0f} scans/s"),
        Figure(f"QCoDeS ({durability['qcodes']})", f"{theirs:,.0f} scans/s"),
        Figure("Ratio of the medians of 5", f"{mine / theirs:.2f}", "≥ 2", mine >= 2 * theirs),
    ]

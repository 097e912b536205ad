"""Time, memory and disk of whole commands: the demo, a full rehearsal, and ten times either size."""

import json
import re
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import psutil

from benchmarks.benches import RIG, config_text, started, truth_of
from benchmarks.figure import Figure
from benchmarks.guardian import live_run
from rig.store.run_file_builder import RUN_FILE_NAME

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "662cddf"


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float
    late_mb: float
    """In use a little past halfway: the controller alone, before the report is drawn."""
    disk_mb: float
    run_file_mb: float


def cost(out: Path, *arguments: object) -> Cost:
    started_s, used = time.monotonic(), []
    with started(*arguments, "--out", out) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                used.append(psutil.Process(process.pid).memory_info().rss / 1e6)
            time.sleep(0.02)
        assert process.returncode == 0
    seconds = time.monotonic() - started_s
    disk_mb = sum(path.stat().st_size for path in out.rglob("*")) / 1e6
    late_mb = median(used[len(used) * 5 // 10 : len(used) * 7 // 10])
    return Cost(seconds, max(used), late_mb, disk_mb, (out / RUN_FILE_NAME).stat().st_size / 1e6)


def rehearsal(folder: Path, name: str, preset: str, **sections: dict) -> Cost:
    (folder / f"{name}.toml").write_text(config_text(preset, **sections), "utf-8")
    return cost(folder / name, "run", folder / f"{name}.toml", "--simulate")


def first_release_s(folder: Path, hours: float) -> float:
    """The same rehearsal by that commit, taken from this repository's history."""
    tree = folder / FIRST_RELEASE
    subprocess.run(["git", "archive", "-o", f"{tree}.tar", FIRST_RELEASE], cwd=ROOT, check=True)
    shutil.unpack_archive(f"{tree}.tar", tree)
    run_there = partial(subprocess.run, cwd=tree, check=True, stdout=subprocess.DEVNULL)
    run_there([*RIG, "init", "full.toml"])
    text = re.sub(
        r"(?m)^stress_hours = \S+", f"stress_hours = {hours}", (tree / "full.toml").read_text("utf-8")
    )
    (tree / "full.toml").write_text(text, "utf-8")
    started_s = time.monotonic()
    run_there([*RIG, "run", "full.toml", "--simulate", "--out", "full"])
    return time.monotonic() - started_s


def demos(folder: Path, seeds: int) -> list[Figure]:
    costs, hours_pct, slope_pct, right = [], [], [], 0
    for seed in range(seeds):
        out = folder / f"demo{seed}"
        costs.append(cost(out, "demo", "--seed", seed))
        truth = truth_of(out)
        status, result = (
            json.loads(subprocess.check_output([*RIG, command, target, "--json"]))
            for command, target in (("status", out), ("analyze", out / RUN_FILE_NAME))
        )
        true_a = {device["device"]: device["a"] for device in truth["devices"]}
        mean_a = sum(true_a[path["device"]] for path in result["paths"]) / len(result["paths"])
        slope_pct.append(100 * abs(result["mean_path"]["a"] / mean_a - 1))
        hours_pct.append(100 * abs(status["stress_hours"] / truth["stress_hours"] - 1))
        right += not truth["violations"] and status["tripped"] == [
            fault["device"] for fault in truth["faults"]
        ]
    seconds, peak_mb = max(one.seconds for one in costs), max(one.peak_mb for one in costs)
    return [
        Figure(f"`rig demo`, worst of {seeds} seeds", f"{seconds:.1f} s", "≤ 30 s", seconds <= 30),
        Figure("Its peak memory", f"{peak_mb:.0f} MB", "≤ 400 MB", peak_mb <= 400),
        Figure(
            "Its stress hours against the truth", f"{max(hours_pct):.2f} %", "≤ 0.5 %", max(hours_pct) <= 0.5
        ),
        Figure("Its fitted `a` against the truth", f"{max(slope_pct):.1f} %", "≤ 3 %", max(slope_pct) <= 3),
        Figure("Seeds with the right trips and no violation", f"{right} of {seeds}", "all", right == seeds),
    ]


def growing(name: str, small: Cost, large: Cost, most: float = 12) -> Figure:
    times, disk = large.seconds / small.seconds, large.disk_mb / small.disk_mb
    return Figure(name, f"time × {times:.1f}, disk × {disk:.1f}", f"≤ × {most:.3g}", max(times, disk) <= most)


def real_time_load(folder: Path, seconds: float) -> Figure:
    """100 positions at the kt872a cadence. The room-temperature profile only spares the wait for the oven."""
    with live_run(folder, devices={"count": 100}, watch={"poll_s": 1.0, "scan_s": 10.0}) as live:
        time.sleep(3)
        before_s = [sum(process.cpu_times()[:2]) for process in (live.controller, live.guardian)]
        time.sleep(seconds)
        after_s = [sum(process.cpu_times()[:2]) for process in (live.controller, live.guardian)]
    controller, guardian = (
        100 * (after - before) / seconds for before, after in zip(before_s, after_s, strict=True)
    )
    return Figure(
        "In real time, share of a core",
        f"{controller:.1f} % (guardian {guardian:.1f} %)",
        "< 2 %",
        controller < 2,
    )


def answer_time(name: str, *arguments: object) -> Figure:
    times_s = []
    for _ in range(7):
        started_s = time.monotonic()
        subprocess.run([*RIG, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
        times_s.append(time.monotonic() - started_s)
    return Figure(f"{name}, median of 7", f"{median(times_s):.2f} s", "≤ 0.5 s", median(times_s) <= 0.5)


def run(quick: bool = False) -> list[Figure]:
    hours = 21.6 if quick else 216.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        figures = demos(folder, 1 if quick else 10)
        full = rehearsal(folder, "full", "kt872a", profile={"stress_hours": hours})
        half_s = first_release_s(folder, hours) / 2
        short, long = (
            rehearsal(folder, f"h{n}", "demo", profile={"stress_hours": hours * n}) for n in (1, 10)
        )
        few, many = (rehearsal(folder, f"n{count}", "demo", devices={"count": count}) for count in (11, 110))
        lots = [
            rehearsal(
                folder,
                f"lots{count}",
                "htrb",
                profile={"stress_hours": hours / 9},
                devices={"count": count},
                instruments={} if count > 77 else {"scanner2": None, "scanner3": None},
            )
            for count in (75, 231)
        ]
        growth = long.late_mb / short.late_mb
        return [
            *figures,
            Figure(
                f"{hours:g} h at the kt872a cadence",
                f"{full.seconds:.0f} s",
                f"half of the {2 * half_s:.0f} s of {FIRST_RELEASE}",
                full.seconds <= half_s,
            ),
            Figure("Its run file", f"{full.run_file_mb:.1f} MB", "≤ 50 MB", full.run_file_mb <= 50),
            growing(f"{10 * hours:g} h against {hours:g} h, demo cadence", short, long),
            Figure(
                "The controller's memory in those",
                f"{long.late_mb:.0f} and {short.late_mb:.0f} MB",
                "flat",
                growth < 1.15,
            ),
            growing("110 positions against 11, demo cadence", few, many),
            growing("231 positions against 75, 24 h of `htrb`", *lots, 231 / 75),
            real_time_load(folder, 10 if quick else 60),
            answer_time("`rig --help`", "--help"),
            answer_time("`rig status` of the full run", "status", folder / "full"),
        ]

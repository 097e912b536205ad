"""The web page at hour 216 of a full-cadence run, and what twenty viewers do to a real-time control loop.

RIG_BENCHMARK_RUN may name the folder of a finished `kt872a` rehearsal. Without it, a journal of the same
size is written directly, and the figures say so.
"""

import http.client
import itertools
import os
import random
import shutil
import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from benchmarks.benches import config_text, simulated_bench, started, wait_until
from benchmarks.figure import Figure
from rig.store.journal import JOURNAL_NAME
from rig.store.journal_reader import read_journal
from rig.store.status import read_status
from rig.web.watched_run import WatchedRun
from tests.rig.web.browsing import address, chromium, rig_process
from tests.rig.web.journals import WrittenRun

SAMPLES = 78_000
VIEWERS = 20
SCAN_S = 0.5
UNCHANGED_MS = 5.0


def run(quick: bool = False) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        spikes = _write_long_run(scratch / "written")
        real = os.environ.get("RIG_BENCHMARK_RUN")
        long_run = Path(real).resolve() if real else scratch / "written"
        return [
            *_page_ready(long_run, "rehearsed" if real else "synthesised", 3 if quick else 10),
            _spikes_shown(scratch / "written", spikes),
            *_loop_timing(scratch, long_run, rounds=1 if quick else 3),
        ]


def _write_long_run(folder: Path) -> list[tuple[float, int, float]]:
    """Returns each planted one-sample spike as (time, position, size). They grow, so none can stand in for
    an earlier one, and they lie further apart than a slice of the chart is wide."""
    written, chance, spikes = WrittenRun(folder, count=100), random.Random(0), []
    planted = {base + chance.randrange(100) for base in range(0, SAMPLES, 390)}
    for number in range(SAMPLES):
        leakage_a, size = np.full(100, 100e-6), 0.0
        if number in planted:
            position, size = chance.randint(1, 100), 1 + number / 10_000
            leakage_a[position - 1] = size / 1000
            spikes.append((written.now_utc + 10, position, size))
        board_c = None if number % 3 else [134.0, 135.0, 136.0]
        written.sample(
            10, 135 + size + chance.gauss(0, 0.05), 600 - size, leakage_a=leakage_a, board_c=board_c
        )
        if number % 4320 == 0:
            written.readout("hot", number / 4.86, y0_mv=300)
        if number % 19_440 == 0:
            written.readout("cooled", number / 4.86, y0_mv=100)
    written.finish()
    written.journal.close()
    return spikes


def _spikes_shown(folder: Path, spikes: list[tuple[float, int, float]]) -> Figure:
    watched, shown = WatchedRun(folder), 0
    traces = watched.telemetry(None)
    for time_utc, position, size in spikes:
        near = abs(traces["voltage_v"]["time_utc"] - time_utc) <= 1024
        shown += bool(
            abs(traces["temperature_c"]["high"][near].max() - 135 - size) < 0.25
            and abs(traces["voltage_v"]["low"][near].min() - 600 + size) < 0.002
            and abs(watched.device(position)["leakage_ua"]["high"][near].max() - 1000 * size) < 0.01
        )
    name = f"One-sample spikes kept in thinning {SAMPLES:,} samples to {len(near)} slices"
    return Figure(name, f"{shown} of {len(spikes)}", "all", shown == len(spikes))


def _page_ready(folder: Path, origin: str, loads: int) -> list[Figure]:
    """From the start of navigation, with an empty cache, until the board and every chart are drawn."""
    with read_journal(folder) as journal:
        size = f"{journal.sample_count():,} {origin} samples"
    with chromium(shutil.which("chromium")) as browser, rig_process("serve", folder, "--port", 0) as server:
        url = address(server)

        def load() -> float:
            with closing(browser.new_page()) as page:
                page.goto(url)
                page.wait_for_selector("body[data-ready]")
                assert page.locator("#run .chart canvas").count() == 4
                return float(page.evaluate("document.body.dataset.ready")) / 1000

        cold_s = load()
        times_s = [load() for _ in range(loads)]
    measured = f"median {statistics.median(times_s):.2f} s, worst of {loads} {max(times_s):.2f} s"
    return [
        Figure(f"Page ready at hour 216 ({size})", measured, "1 s", max(times_s) <= 1),
        Figure("The same, opened at the instant that `rig serve` prints its address", f"{cold_s:.2f} s"),
    ]


def _view(port: int, long_run: str, delay_s: float, leave: threading.Event) -> int:
    """Asks what an open page asks, but takes its charts from the long run."""
    os.nice(19)  # This thread only, on Linux. It stands for a browser on another machine.
    asked = 0
    rounds = itertools.cycle([["runs", "board?run=live", f"telemetry?run={long_run}"], *[["runs"]] * 4])
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        while not leave.wait(1.0 if asked else delay_s):
            for path in next(rounds):
                connection.request("GET", f"/api/{path}")
                answer = connection.getresponse()
                body = answer.read()
                assert answer.status == 200, body
                asked += 1
    return asked


@contextmanager
def _viewers(port: int, long_run: str, requests: list[int]) -> Iterator[None]:
    leave = threading.Event()
    with ThreadPoolExecutor(VIEWERS) as pool:
        visits = [pool.submit(_view, port, long_run, n / VIEWERS, leave) for n in range(VIEWERS)]
        try:
            yield
        finally:
            leave.set()
        requests.extend(visit.result() for visit in visits)


def _loop_timing(scratch: Path, long_run: Path, rounds: int) -> list[Figure]:
    """A real run against `rig simulate`, in alternating spells, so that the machine's mood hits both alike.

    A paced rehearsal would not do: its timestamps are simulated, so no load could move them.
    """
    text = config_text("smoke", profile={"stress_hours": 1.0}, watch={"scan_s": SCAN_S})
    live, requests = scratch / "live", []
    alone_ms: list[float] = []
    watched_ms: list[float] = []
    with (
        simulated_bench(scratch, text) as config,
        started("run", config, "--out", live, "--yes"),
        rig_process("serve", live, long_run, "--port", 0) as server,
    ):
        port = urlsplit(address(server)).port
        wait_until(lambda: (live / JOURNAL_NAME).exists() and read_status(live).stress_hours, within_s=240.0)
        for _ in range(rounds):
            alone_ms += _errors_ms(live)
            with _viewers(port, long_run.name, requests):
                watched_ms += _errors_ms(live)
        with started("abort", live, "--yes"):
            wait_until(lambda: read_status(live).outcome)
    alone, watched = (np.percentile(errors, [50, 95, 100]) for errors in (alone_ms, watched_ms))
    name = f"Error of the {SCAN_S} s sample interval, median / 95th percentile / worst"
    return [
        Figure(f"{name}, no viewer ({len(alone_ms)} intervals)", _milliseconds(alone)),
        Figure(
            f"{name}, {VIEWERS} viewers ({len(watched_ms)} intervals, {sum(requests):,} requests)",
            _milliseconds(watched),
            f"95th percentile within {UNCHANGED_MS:g} ms of the above",
            watched[1] <= alone[1] + UNCHANGED_MS,
        ),
    ]


def _errors_ms(folder: Path, spell_s: float = 12.0) -> list[float]:
    with read_journal(folder) as journal:
        first = journal.sample_count()
    time.sleep(spell_s)
    with read_journal(folder) as journal:
        samples = journal.samples(range(first, journal.sample_count() + 1))
    assert {sample.phase for sample in samples} == {"stress"}
    return (1000 * abs(np.diff([sample.time_utc for sample in samples]) - SCAN_S)).tolist()


def _milliseconds(values: np.ndarray) -> str:
    return " / ".join(f"{value:.1f}" for value in values) + " ms"

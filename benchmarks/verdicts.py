"""How often contact scatter fails a sound lot, or hides a device that moved, against a limit of 50 mV.

The controller's own `Measuring` decides how often to close each relay, and `rig qualify`'s own rule judges.
Only the instruments are left out, since 500 whole rehearsals of 100 devices would take hours: each closing
is the simulated lot's value with the simulated bench's scatter.
"""

from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import numpy as np

from analysis.qualification.rules import Measured, checks
from benchmarks.benches import make_config
from benchmarks.figure import Figure
from rig.host.clock import VirtualClock
from rig.records import Closing, Header, RunState
from rig.steps import measuring, readout
from rig.watching.session import Session
from simulators import make_lot
from simulators.lot import SCATTER_MV

COUNT, READOUTS, MOVED_MV = 100, 3, 100.0
SPECIFICATION = 'format_version = 1\n[[parameter]]\nname = "u_ce_sat"\ndelta_abs = 50\n'


class ScatteringPulser:
    def __init__(self, true_mv: np.ndarray, rng: np.random.Generator) -> None:
        self.true_mv, self._rng, self._position = true_mv, rng, 0

    @contextmanager
    def at(self, position: int):
        self._position = position
        yield

    def saturation(self, collector_a: float) -> Closing:
        read_mv = self.true_mv[self._position - 1] + SCATTER_MV * self._rng.standard_normal()
        return Closing(self._position, read_mv / 1000, collector_a, collector_a / 2, 0)

    def failure(self, closing: Closing) -> None: ...

    def finish(self) -> None: ...


def failed_positions(seed: int, settings, moved: bool) -> tuple[set[int], int]:
    """With `moved`, position 1 truly moves before the last read-out. Also gives the number of closings."""
    pulser, stored = (
        ScatteringPulser(make_lot(COUNT, seed).u0_mv.copy(), np.random.default_rng([seed, moved])),
        [],
    )
    header = Header(
        "", "", {}, [str(at) for at in range(COUNT)], [], "", "", True, "", 0.0, specification=SPECIFICATION
    )
    journal = SimpleNamespace(readout=stored.append, event=lambda *words, **detail: None)
    session = Session(None, header, settings, RunState(0.0), journal, None, VirtualClock(0.0))
    oven = SimpleNamespace(is_within=lambda *band: True, temperature_c=30.0, devices_c=30.0)
    watch = SimpleNamespace(tick=bool, sample=bool, oven=oven)
    with mock.patch.object(measuring, "Pulsing", lambda session: pulser):
        for number in range(1 + READOUTS):
            pulser.true_mv[0] += MOVED_MV * (moved and number == READOUTS)
            readout.store(session, "cooled", "cooled", measuring.Measuring(session, watch, 30, 2, True).run())
    first_mv, *later_mv = 1000 * np.array([each.u_ce_sat_v.values for each in stored], dtype=float)
    (rule,) = session.specification.parameter
    failed = {
        at + 1
        for now_mv in later_mv
        for at in range(COUNT)
        if any(check.broken for check in checks(rule, Measured(first_mv[at]), Measured(now_mv[at])))
    }
    return failed, sum(len(each.closings) for each in stored)


def run(quick: bool = False) -> list[Figure]:
    settings = make_config("kt872a", readouts={"curve_currents_a": [], "h21e": "off"}).settings
    seeds = range(20 if quick else 500)
    unchanged = [failed_positions(seed, settings, False) for seed in seeds]
    failing_pct = 100 * np.mean([bool(failed) for failed, _ in unchanged])
    caught_pct = 100 * np.mean([1 in failed_positions(seed, settings, True)[0] for seed in seeds])
    closings = np.mean([count for _, count in unchanged]) / COUNT
    return [
        Figure(
            f"Unchanged lots that fail, of {len(seeds)}", f"{failing_pct:.1f} %", "< 2 %", failing_pct < 2
        ),
        Figure(
            f"A device that moved by {MOVED_MV:g} mV is caught",
            f"{caught_pct:.1f} %",
            "≥ 99 %",
            caught_pct >= 99,
        ),
        Figure(f"Closings of each relay, for the baseline and {READOUTS} read-outs", f"{closings:.1f}"),
    ]

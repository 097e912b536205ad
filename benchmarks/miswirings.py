"""Random miswirings on automatic and simple benches, and which positions `rig check --plugs` names."""

import math
import random
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest import mock

from benchmarks.benches import make_config
from benchmarks.figure import Figure
from benchmarks.worlds import draw_world
from rig.recipe.config_file import Config
from rig.recipe.scenario import Fault
from rig.runs import opening
from rig.runs.plugs.procedure import check_plugs
from rig.runs.rehearsal import Rehearsal, Script
from simulators import Bench

FIRST_SEED = 100_000
"""The check was developed on seeds below this."""
_ON_BOTH = ("wrong_sense", "wrong_limiter", "unfed", "crossed_sense", "wrong_bleeder", "wrong_dump", "return")
_WITH_RELAYS = (
    "stuck_relay",
    "dead_relay",
    "crossed_relays",
    "crossed_select",
    "two_wire",
    "stuck_select_pole",
    "open_rail_divider",
)
_PART_OF_FAULT = {"wrong_bleeder": "bleeder", "wrong_dump": "dump", "open_rail_divider": "rail dividers"}
_PART_OF_FINDING = {
    "bleeder": "bleeder",
    "idle current": "bleeder",
    "dump relay": "dump",
    "open door": "dump",
    "rail dividers": "rail dividers",
    "shared return": "shared return",
}


@dataclass(frozen=True)
class Case:
    config: Config
    script: Script
    positions: set[int]
    parts: set[str]
    """The faulty positions, and the faulty parts that all positions share."""


@dataclass(frozen=True)
class Outcome:
    case: Case
    named_positions: set[int]
    named_parts: set[str]
    passed: bool
    violations: int


def draw_case(seed: int) -> Case:
    rng = random.Random(seed)
    preset = rng.choice(["kt872a", "simple"])
    count = 100 if rng.random() < 0.03 else rng.randint(8, 24)
    config = make_config(preset, devices={"count": count})
    wiring, world = config.settings.wiring, draw_world(rng, run_hours=240.0)
    stated_ohm = {
        "wrong_sense": wiring.sense_ohm,
        "wrong_limiter": wiring.limiter_ohm,
        "wrong_bleeder": wiring.bleeder_ohm,
        "wrong_dump": wiring.dump_ohm,
    }
    faults: list[Fault] = []
    parts: set[str] = set()
    for _ in range(rng.randint(1, 3)):
        kind = rng.choice(_ON_BOTH + _WITH_RELAYS * (preset == "kt872a"))
        if kind == "return":
            world = world.model_copy(update={"return_ohm": _log_uniform(rng, 1.5, 10.0)})
            parts.add("shared return")
        elif kind == "open_rail_divider":
            faults.append(Fault(at_hours=0, kind=kind))
        elif kind in _PART_OF_FAULT:
            factor = rng.choice([1e9, _factor(rng, 2.0, 5.0)])  # The first is a missing resistor.
            faults.append(Fault(at_hours=0, kind=kind, ohm=stated_ohm[kind] * factor))
        else:
            device, other = rng.sample(range(1, count + 1), 2)
            keys = {"other": other} if kind.startswith("crossed") else {}
            if kind in stated_ohm:
                keys = {"ohm": stated_ohm[kind] * _factor(rng, 1.2, 100.0)}
            faults.append(Fault(at_hours=0, kind=kind, device=device, **keys))
    positions = {position for fault in faults for position in (fault.device, fault.other) if position}
    parts |= {_PART_OF_FAULT[fault.kind] for fault in faults if fault.kind in _PART_OF_FAULT}
    return Case(config, Script(seed, faults, world=world), positions, parts)


def _log_uniform(rng: random.Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _factor(rng: random.Random, least: float, most: float) -> float:
    return _log_uniform(rng, least, most) ** rng.choice([-1, 1])


def try_case(case: Case) -> Outcome:
    with watched_benches() as benches:
        report, _ = check_plugs(case.config, case.script)
    failed = [finding.subject for finding in report.findings if not finding.ok]
    parts = {_PART_OF_FINDING[subject] for subject in failed if subject in _PART_OF_FINDING}
    return Outcome(case, report.positions_with(), parts, report.ok, len(benches[0].truth()["violations"]))


@contextmanager
def watched_benches() -> Iterator[list[Bench]]:
    """The simulated benches that are opened meanwhile, for their truth."""
    benches: list[Bench] = []

    def build(*arguments: Any) -> Rehearsal:
        rehearsal = Rehearsal(*arguments)
        benches.append(rehearsal.bench)
        return rehearsal

    with mock.patch.object(opening, "Rehearsal", build):
        yield benches


def figures_of(seeds: Iterable[int]) -> list[Figure]:
    outcomes = [try_case(draw_case(seed)) for seed in seeds]

    def none_of(name: str, found: int, among: int) -> Figure:
        return Figure(name, f"{found} of {among:,}", "0", found == 0)

    faulty = sum(len(each.case.positions) for each in outcomes)
    good = sum(each.case.config.settings.devices.count for each in outcomes) - faulty
    missed = sum(len(each.case.positions - each.named_positions) for each in outcomes)
    blamed = sum(len(each.named_positions - each.case.positions) for each in outcomes)
    parts = sum(len(each.case.parts) for each in outcomes)
    parts_missed = sum(len(each.case.parts - each.named_parts) for each in outcomes)
    parts_blamed = sum(bool(each.named_parts - each.case.parts) for each in outcomes)
    return [
        none_of("Faulty positions missed", missed, faulty),
        none_of("Good positions blamed", blamed, good),
        none_of("Miswired benches that passed", sum(each.passed for each in outcomes), len(outcomes)),
        Figure("Faulty shared parts not named in the first check", f"{parts_missed} of {parts}"),
        none_of("Checks that blamed a good shared part", parts_blamed, len(outcomes)),
        none_of(
            "Checks that broke a safety rule", sum(bool(each.violations) for each in outcomes), len(outcomes)
        ),
    ]


def run(quick: bool = False) -> list[Figure]:
    return figures_of(range(FIRST_SEED, FIRST_SEED + (20 if quick else 500)))

"""Random miswirings on automatic and simple benches, and which positions `rig check --plugs` names."""

import math
import random
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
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
_POOR_RETURN_OHM = 1.5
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

    @property
    def positions(self) -> set[int]:
        """The faulty ones."""
        return {at for fault in self.script.faults for at in (fault.device, fault.other) if at}

    @property
    def parts(self) -> set[str]:
        """The faulty parts that all positions share."""
        parts = {_PART_OF_FAULT[fault.kind] for fault in self.script.faults if fault.kind in _PART_OF_FAULT}
        return parts | {"shared return"} if (self.script.world.return_ohm or 0) >= _POOR_RETURN_OHM else parts


@dataclass(frozen=True)
class Outcome:
    case: Case
    named_positions: set[int]
    named_parts: set[str]
    passed: bool
    violations: int

    @property
    def missed_positions(self) -> set[int]:
        return self.case.positions - self.named_positions

    @property
    def missed_parts(self) -> set[str]:
        return self.case.parts - self.named_parts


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
    for _ in range(rng.randint(1, 3)):
        kind = rng.choice(_ON_BOTH + _WITH_RELAYS * (preset == "kt872a"))
        if kind == "return":
            world = world.model_copy(update={"return_ohm": _log_uniform(rng, _POOR_RETURN_OHM, 10.0)})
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
    return Case(config, Script(seed, faults, world=world))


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


def after_repair(outcome: Outcome) -> Case:
    """The same bench, once every position and part that the check named has been fixed."""
    script = outcome.case.script
    left = [
        fault
        for fault in script.faults
        if not {fault.device, fault.other} & outcome.named_positions
        and _PART_OF_FAULT.get(fault.kind) not in outcome.named_parts
    ]
    world = script.world
    if "shared return" in outcome.named_parts:
        world = world.model_copy(update={"return_ohm": None})
    return Case(outcome.case.config, replace(script, faults=left, world=world))


def is_found_in_the_end(outcome: Outcome) -> bool:
    """One fault can hide another. A user fixes what was named, and checks again."""
    if not (outcome.missed_positions or outcome.missed_parts):
        return True
    repaired = after_repair(outcome)
    return repaired != outcome.case and is_found_in_the_end(try_case(repaired))


def figures_of(seeds: Iterable[int]) -> list[Figure]:
    outcomes = [try_case(draw_case(seed)) for seed in seeds]

    def none_of(name: str, found: int, among: int = len(outcomes)) -> Figure:
        return Figure(name, f"{found} of {among:,}", "0", found == 0)

    faulty = sum(len(each.case.positions) for each in outcomes)
    good = sum(each.case.config.settings.devices.count for each in outcomes) - faulty
    hidden = sum(len(each.missed_positions) for each in outcomes if "rail dividers" in each.named_parts)
    missed = sum(len(each.missed_positions) for each in outcomes) - hidden
    blamed = sum(len(each.named_positions - each.case.positions) for each in outcomes)
    parts = sum(len(each.case.parts) for each in outcomes)
    parts_missed = sum(len(each.missed_parts) for each in outcomes)
    parts_blamed = sum(bool(each.named_parts - each.case.parts) for each in outcomes)
    never_found = sum(not is_found_in_the_end(each) for each in outcomes)
    return [
        Figure("Faulty positions hidden by an open rail divider, which was named", f"{hidden} of {faulty}"),
        none_of("Other faulty positions missed", missed, faulty),
        none_of("Good positions blamed", blamed, good),
        Figure("Faulty shared parts not named in the first check", f"{parts_missed} of {parts}"),
        none_of("Checks that blamed a good shared part", parts_blamed),
        none_of("Miswired benches that passed", sum(each.passed for each in outcomes)),
        none_of("Benches with a fault never named, after repairs and further checks", never_found),
        none_of("Checks that broke a safety rule", sum(bool(each.violations) for each in outcomes)),
    ]


def run(quick: bool = False) -> list[Figure]:
    return figures_of(range(FIRST_SEED, FIRST_SEED + (20 if quick else 500)))

"""Seeded random mutants of the safety rules and the count of hours, made by Cosmic Ray."""

import ast
import difflib
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

from benchmarks.figure import Figure

ROOT = Path(__file__).parents[1]
SEED = 5
MUTATED = ("rig/safety/*.py", "rig/store/hours.py", "rig/store/recount.py")
TESTS = ("tests/rig/safety", "tests/rig/store/test_hours.py", "tests/rig/store/test_recount.py")
"""The tests of whole runs might catch more, but are too slow to run a hundred times."""
REAL_TIME = ("test_real_time.py", "test_guardian.py")


@dataclass(frozen=True)
class Mutant:
    path: str
    code: str
    change: str


def _is_not_logic(source: str) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """Annotations never run, and decorators here only make records."""
    tree = ast.parse(source)
    nodes = [
        found
        for node in ast.walk(tree)
        for name in ("annotation", "returns")
        if (found := getattr(node, name, None))
    ]
    nodes += [
        found for node in ast.walk(tree) if isinstance(node, ast.ClassDef) for found in node.decorator_list
    ]
    return [((node.lineno, node.col_offset - 1), (node.end_lineno, node.end_col_offset)) for node in nodes]


def draw(count: int, seed: int) -> list[Mutant]:
    """First a place, then one of its changes: or each `+`, with its eleven, would crowd out the rest."""
    operators = [
        get_operator(name)() for name in sorted(operator_names()) if not get_operator(name).arguments()
    ]
    places = defaultdict(list)
    for path in sorted(path for pattern in MUTATED for path in ROOT.glob(pattern)):
        source = path.read_text("utf-8")
        nodes, skipped = list(ast_nodes(get_ast(source))), _is_not_logic(source)
        for operator in operators:
            starts = (start for node in nodes for start, _ in operator.mutation_positions(node))
            for occurrence, start in enumerate(starts):
                if not any(first <= start <= last for first, last in skipped):
                    places[path, start].append((operator, occurrence))
    rng, mutants = random.Random(seed), []
    for path, start in rng.sample(sorted(places), len(places)):
        source, name = path.read_text("utf-8"), path.relative_to(ROOT).as_posix()
        code = mutate_code(source, *rng.choice(places[path, start]))
        try:
            ast.parse(code)
        except SyntaxError:  # Such a mutant would fail every test, and show nothing.
            continue
        lines = [line for line in difflib.ndiff(source.splitlines(), code.splitlines()) if line[0] in "+-"]
        mutants.append(Mutant(name, code, "\n".join([f"{name}:{start[0]}", *lines])))
        if len(mutants) == count:
            break
    return mutants


def is_killed(mutant: Mutant) -> bool:
    files = [
        path
        for name in TESTS
        for path in (ROOT.glob(f"{name}/test_*.py") if "." not in name else [ROOT / name])
    ]
    files = [path for path in files if path.name not in REAL_TIME]
    # The nearest tests come first, and those of whole runs last. That only saves time.
    files.sort(
        key=lambda path: (Path(mutant.path).stem not in path.name, path.name == "test_safety_rules.py")
    )
    with tempfile.TemporaryDirectory() as name:
        tree = shutil.copytree(ROOT, Path(name) / "tree", ignore=shutil.ignore_patterns(".*", "demo-run*"))
        (tree / mutant.path).write_text(mutant.code, "utf-8")
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-xq",
            "--tb=no",
            "--timeout=60",
            "--basetemp",
            f"{name}/runs",
        ]
        done = subprocess.run(
            [
                *command,
                "-m",
                "not outside",
                *(path.relative_to(ROOT) for path in files),
            ],
            cwd=tree,
            env=os.environ | {"PYTHONPATH": str(tree)},
            capture_output=True,
            text=True,
        )
    killed = done.returncode in (1, 2)
    assert killed or done.returncode == 0, done.stdout + done.stderr
    by = "".join(line for line in done.stdout.splitlines() if line.startswith(("FAILED", "ERROR")))
    print(f"{'killed' if killed else 'SURVIVED'} {mutant.change}\n{by}", flush=True)
    return killed


def run(quick: bool = False) -> list[Figure]:
    mutants = draw(5 if quick else 100, SEED)
    unchanged = Mutant(mutants[0].path, (ROOT / mutants[0].path).read_text("utf-8"), "no change")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        control, *verdicts = pool.map(is_killed, [unchanged, *mutants])
    assert not control, "the tests fail without any mutant"
    killed = sum(verdicts)
    return [
        Figure(
            "Mutants that fail a test", f"{killed} of {len(mutants)}", "≥ 90 %", killed >= 0.9 * len(mutants)
        )
    ]

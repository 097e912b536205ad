"""Configs, simulated benches in processes of their own, and their truth: shared by campaigns and tests."""

import json
import re
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from rig.recipe.config_file import Config, parse_config, preset_text
from rig.watching.session import Session

RIG = [sys.executable, "-m", "rig"]
UNSTATED = dict.fromkeys(
    ("sense_max_w", "limiter_max_w", "clamp_v", "clamp_max_w", "fuse_ma", "bleeder_ohm", "dump_ohm", "bus_uf")
)
"""For [wiring]: a config that states only its resistors. Its simulated bench has fuses."""


def config_text(preset: str, **sections: dict[str, Any]) -> str:
    """A preset with some keys changed. An instrument given as None is taken off the bench."""
    data = tomllib.loads(preset_text(preset))
    for section, keys in sections.items():
        data[section] = {
            key: value for key, value in (data.get(section, {}) | keys).items() if value is not None
        }
    return tomli_w.dumps(data)


def make_config(preset: str, **sections: dict[str, Any]) -> Config:
    return parse_config(config_text(preset, **sections), Path("bench.toml"))


def truth_of(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "truth.json").read_text("utf-8"))


def unsafe_end(truth: dict[str, Any], reason: str, has_switch: bool = True) -> list[str]:
    """What is wrong with how a bench was left. Where software had no way, it must have said so."""
    active = {(fault["kind"], fault["instrument"]) for fault in truth["faults"] if fault["active"]}
    cut_off = {role for kind, role in active if kind == "link_down"}
    problems = []
    had_no_way = "supply" in cut_off and ("switch" in cut_off or not has_switch)
    if truth["supply_on"] and not (had_no_way and "LIVE" in reason):
        problems.append("the supply was left on")
    if abs(truth["bus_volts"]) > 10 and "LIVE" not in reason:
        problems.append(f"{truth['bus_volts']:.0f} V were left on the bus, unannounced")
    is_announced = any(
        words in reason
        for words in ("heater off is not confirmed", "cannot turn this oven off", "may be stuck on")
    )
    if truth["heater_on"] and truth["oven_setpoint_c"] > 30 and not is_announced:
        problems.append("the heater was left on, unannounced")
    return problems


def audit_hours(run_file: Path) -> list[float]:
    """Each device's stress hours by the manual's script, which asserts that they are the stored ones."""
    page = (Path(__file__).parents[1] / "docs" / "run-file.md").read_text("utf-8")
    (script,) = (text for text in re.findall(r"(?s)```python\n(.*?)```", page) if "bias_check" in text)
    names: dict[str, Any] = {"print": lambda *values: None}
    exec(script.replace('"demo-run/run.h5"', repr(str(run_file))), names)
    return names["hours"].tolist()


class PowerCut(BaseException):
    pass


def cut_power(session: Session) -> None:
    """From here on, nothing reaches the bench or the disk."""

    def dead(*arguments: object, **keywords: object) -> None:
        raise PowerCut

    session.journal.commit()
    session.journal.commit = session.journal.event = dead
    for line in session.station.lines.values():
        line.once = dead
    raise PowerCut


def wait_until(condition: Callable[[], Any], within_s: float = 90.0) -> Any:
    deadline_s = time.monotonic() + within_s
    while not (result := condition()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"still not so after {within_s:g} s")
        time.sleep(0.02)
    return result


@contextmanager
def started(*arguments: object, **options: Any) -> Iterator[subprocess.Popen]:
    """A `rig` command in the background, killed afterwards if it still runs."""
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    with subprocess.Popen([*RIG, *map(str, arguments)], **quiet | options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def simulated_bench(folder: Path, text: str, *options: object) -> Iterator[Path]:
    """`rig simulate` on this config. Yields the config that points at it; its truth is in `folder`."""
    config, pointed = folder / "bench.toml", folder / "simulated.toml"
    config.write_text(text, "utf-8")
    with started("simulate", config, "--write-config", pointed, "--truth", folder / "truth.json", *options):
        wait_until(lambda: pointed.exists() and (folder / "truth.json").exists())
        yield pointed

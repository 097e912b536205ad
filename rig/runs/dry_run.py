"""Takes the empty oven through the test's temperatures, with no bias, to learn whether it can keep them."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from rig.host.signals import stop_requests
from rig.recipe.config_file import Config
from rig.records import Phase, RunState
from rig.runs import preflight
from rig.runs.opening import opened
from rig.runs.rehearsal import Script
from rig.runs.scratch import scratch_session
from rig.safety.interruptions import Holding, Stopping, require
from rig.safety.safe_state import make_safe
from rig.steps.bias import secure
from rig.steps.oven import OvenTrouble, cool_below, set_oven, settle
from rig.store.journal_reader import read_journal
from rig.watching.session import Session
from rig.watching.watch import Watch

_HOLD_S = 1800.0


@dataclass(frozen=True)
class Stage:
    name: str
    ok: bool
    text: str


def dry_run(config: Config, script: Script | None, tell: Callable[[str], None]) -> Iterator[Stage]:
    """Each stage as it ends. However this ends, the heater is turned off."""
    state = RunState(time.time())
    ids, _ = preflight.device_names(config, None)
    with ExitStack() as stack:
        bench = stack.enter_context(opened(config, script, ids, state))
        station = bench.station
        for note in bench.stand_ins:
            tell(note)
        preflight.identify(station)
        preflight.require_idle(station)
        tell(
            f"{'SIMULATED dry' if station.is_simulated else 'Dry'} run: the bias stays "
            "off. Ctrl-C ends it safely."
        )
        session, stop = (
            stack.enter_context(scratch_session(station, state, ids)),
            stack.enter_context(stop_requests()),
        )

        def attend() -> None:
            if stop.reason:
                raise Stopping(stop.reason)

        try:
            yield from _stages(session, Watch(session, attend))
        except (Holding, Stopping) as cut_short:
            yield Stage("Cut short", False, str(cut_short))
        finally:
            verdict = make_safe(station)
        yield Stage("End", not verdict.problems, str(verdict))


def _stages(session: Session, watch: Watch) -> Iterator[Stage]:
    require(secure(session, watch).hold)
    watch.sample()
    stages = {"Reference": _reference, "Stress": _stress, "Cooling": _cooling}
    if session.station.pulser is None:  # The devices are then measured outside the oven.
        del stages["Reference"]
    for name, stage in stages.items():
        try:
            yield Stage(name, True, stage(session, watch))
        except OvenTrouble as trouble:
            otherwise = f"; or set {trouble.setting}" if trouble.setting else ""
            yield Stage(name, False, f"{trouble.finding}{otherwise}.")


def _reference(session: Session, watch: Watch) -> str:
    settings = session.settings
    band = settings.readouts.reference_c, settings.protection.reference_tolerance_c
    return _settled(session, watch, *band, settings.readouts.settle_s, ("settling", "settling"))[0]


def _stress(session: Session, watch: Watch) -> str:
    profile = session.settings.profile
    band = profile.temperature_c, profile.temperature_tolerance_c
    text, peak_c = _settled(session, watch, *band, max(profile.soak_s, _HOLD_S), ("ramp", "soak"))
    text += f" It overshot by {max(peak_c - profile.temperature_c, 0.0):.1f} K."
    if watch.oven.board_c and watch.oven.temperature_c is not None:
        offsets_k = np.array(watch.oven.board_c) - watch.oven.temperature_c
        text += f" The board is {offsets_k.min():+.1f} to {offsets_k.max():+.1f} K from its sensor."
        if np.abs(offsets_k).max() > profile.temperature_tolerance_c:
            text += " That is outside the band; each device's hours will allow for it."
    return text


def _cooling(session: Session, watch: Watch) -> str:
    readouts, started_s = session.settings.readouts, session.clock.now()
    set_oven(session, watch, readouts.reference_c, 0)
    cool_below(session, watch, readouts.remove_bias_below_c)
    text = (
        f"Below {readouts.remove_bias_below_c:g} °C after {(session.clock.now() - started_s) / 60:.0f} min."
    )
    if session.station.pulser:
        text += f" {_reference(session, watch)}"
        started_s += readouts.settle_s
    hours = (session.clock.now() - started_s) / 3600
    if abs(hours - session.settings.watch.expected_cooling_hours) > 0.25:
        text += f" For a true finish time, set watch.expected_cooling_hours = {hours:.1f}."
    return text


def _settled(
    session: Session,
    watch: Watch,
    target_c: float,
    tolerance_c: float,
    dwell_s: float,
    phases: tuple[Phase, Phase],
) -> tuple[str, float]:
    """What the oven did on its way and in the dwell, and its highest reading."""
    started_utc = session.clock.utc()
    settle(session, watch, target_c, tolerance_c, dwell_s, phases)
    took_s = session.clock.utc() - started_utc - dwell_s
    with read_journal(session.folder) as journal:
        samples = journal.samples(range(1, journal.sample_count() + 1))
    since_s, readings_c = np.array(
        [(each.time_utc - started_utc, each.temperature_c) for each in samples], float
    ).T
    held_c = readings_c[since_s >= min(took_s, since_s[-1])]
    text = (
        f"In {target_c:g} ± {tolerance_c:g} °C in {took_s / 60:.0f} min, and then at "
        f"{held_c.min():.1f} to {held_c.max():.1f} °C for {dwell_s / 60:.0f} min."
    )
    return text, float(np.nanmax(readings_c))

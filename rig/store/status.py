"""How a run stands, as anyone outside its controller can tell."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rig.host.locks import controller_is_alive
from rig.records import Header, RunState
from rig.store.journal_reader import read_journal

STALE_AFTER_S = 10.0


@dataclass(frozen=True)
class Status:
    """The fields are the keys of `rig status --json`; docs/status.md describes them."""

    phase: str
    reason: str
    outcome: str | None
    stress_hours: float
    planned_stress_hours: float
    equivalent_hours: float
    tripped: list[str]
    devices: int
    readouts: int
    bias: str
    verified_safe: bool
    needs_operator: bool
    controller: str
    age_s: float
    temperature_c: float | None
    voltage_v: float | None
    current_a: float | None
    time_utc: float
    next_readout: dict[str, Any] | None
    finish_utc: float | None
    simulated: bool
    operator: str
    lot: str
    unproven: list[str] = field(default_factory=list)
    board_c: list[float | None] = field(default_factory=list)
    window_ends_utc: float | None = None
    stressed: int = 0
    flagged: list[str] = field(default_factory=list)
    flags: dict[str, list[str]] = field(default_factory=dict)
    left_on_bus: list[str] = field(default_factory=list)
    unnamed_failures: int = 0
    humidity_pct: float | None = None
    waits_for_oven: bool = False
    step: int = 0
    steps: int = 1
    has_bias: bool = True
    has_service_conditions: bool = True
    hold_causes: list[str] = field(default_factory=list)
    obstacle: dict[str, str] | None = None
    stopped_on_request: bool = False

    @property
    def outlook_of_hold(self) -> str:
        """Whether the cause of a hold has gone. Empty if there is no hold, or no controller to tell."""
        if self.phase != "hold" or self.controller != "running":
            return ""
        if self.obstacle:
            return self.obstacle["reason"]
        door = "The door no longer reads as open. " if "door" in self.hold_causes else ""
        then = (
            "Some faults show only under bias. Check the bench, then resume."
            if self.needs_operator
            else "The run will try again by itself."
        )
        return f"{door}{then}"

    @property
    def step_in_words(self) -> str:
        """Empty for a profile of one step."""
        return f"step {self.step + 1} of {self.steps}" if self.steps > 1 else ""

    @property
    def readings_in_words(self) -> list[str]:
        """Those that this bench gives, with their sign."""
        readings = (
            (self.temperature_c, "°C"),
            (self.humidity_pct, "% RH"),
            (self.voltage_v if self.has_bias else None, "V"),
        )
        words = [f"{value:z.1f} {unit}" for value, unit in readings if value is not None]
        if self.has_bias and self.current_a is not None:
            size_a = abs(self.current_a)
            scale, unit = (1e9, "nA") if 0 < size_a < 1e-6 else (1e6, "µA") if size_a < 1e-3 else (1e3, "mA")
            words.append(f"{self.current_a * scale:z.1f} {unit}")
        return words


def has_bias(header: Header) -> bool:
    """False for a bake."""
    return bool(header.settings["instruments"].get("supply"))


def has_service_conditions(header: Header) -> bool:
    """Without them, equivalent hours stand for nothing."""
    use = header.settings["use"]
    return any(use.get(key) is not None for key in ("case_c", "voltage_v", "k_temperature", "k_voltage"))


def _obstacle(state: RunState) -> dict[str, str] | None:
    if (found := state.obstacle) is None:
        return None
    return {
        "cause": found.cause,
        "reason": "The door is still open." if found.cause == "door" else found.reason,
    }


def read_status(folder: str | Path) -> Status:
    """Read a run folder's status. It never disturbs the run."""
    folder = Path(folder)
    # Before the state, so that a run which ends between the two looks is not taken for dead.
    alive = controller_is_alive(folder) if folder.is_dir() else False
    with read_journal(folder) as journal:
        header, state = journal.header(), journal.state()
        age_s = abs(time.time() - journal.saved_wall_time())
    if state.phase in ("finished", "stopped"):
        controller = "ended"
    elif not alive:
        controller = "dead"
    else:
        controller = "silent" if age_s > STALE_AFTER_S else "running"
    running = controller == "running"
    # The run waits with the bias off, but no instrument shows that it is still off.
    is_blind = state.phase in ("hold", "manual_readout") and state.voltage_v is None
    waiting = state.phase == "manual_readout" or bool(state.hold and state.hold.needs_operator)
    waiting |= state.waits_for_oven
    devices = header.settings.get("devices", {})
    unstressed = {*devices.get("empty", ()), *devices.get("controls", ()), *state.found_empty}
    flagged_positions = sorted({flag.position for flag in state.flags})
    flags = {header.device_ids[position - 1]: state.flags_of(position) for position in flagged_positions}

    def by_computer_clock(run_utc: float | None) -> float | None:
        return None if run_utc is None else run_utc + state.computer_ahead_s

    next_readout = state.next_readout and state.next_readout | {
        "time_utc": by_computer_clock(state.next_readout.get("time_utc"))
    }
    return Status(
        phase=state.phase,
        reason=state.reason,
        outcome=state.outcome,
        stress_hours=state.stress_hours,
        planned_stress_hours=0.0
        if header.baseline_only
        else (state.extended_to_hours or header.settings["profile"]["stress_hours"])
        + state.extra_stress_hours,
        equivalent_hours=state.equivalent_hours,
        tripped=[header.device_ids[position - 1] for position in sorted(state.tripped)],
        devices=len(header.device_ids),
        readouts=state.readouts,
        bias=state.bias if (running and not is_blind) or controller == "ended" else "unknown",
        verified_safe=state.verified_safe and (running or controller == "ended"),
        needs_operator=state.outcome is None and (waiting or not running),
        controller=controller,
        age_s=age_s,
        temperature_c=state.temperature_c if running else None,
        voltage_v=state.voltage_v if running else None,
        current_a=state.current_a if running else None,
        time_utc=state.time_utc + state.computer_ahead_s,
        next_readout=next_readout if state.outcome is None else None,
        finish_utc=by_computer_clock(state.finish_utc) if running else None,
        simulated=header.simulated,
        operator=header.operator,
        lot=header.lot,
        stressed=len(header.device_ids) - len(unstressed),
        unproven=[header.device_ids[position - 1] for position in state.unproven or ()],
        board_c=state.board_c if running else [],
        window_ends_utc=by_computer_clock(state.window_ends_utc) if state.outcome is None else None,
        flagged=list(flags),
        flags=flags,
        left_on_bus=[header.device_ids[position - 1] for position in sorted(state.left_on_bus)],
        unnamed_failures=state.unnamed_failures,
        humidity_pct=state.humidity_pct if running else None,
        hold_causes=state.hold.causes if state.hold else [],
        obstacle=_obstacle(state) if running and state.phase == "hold" else None,
        stopped_on_request=state.phase == "stopped" and state.told_to_stop,
        waits_for_oven=running and state.waits_for_oven,
        step=state.step,
        steps=len(header.settings["profile"].get("step") or [None]),
        has_bias=has_bias(header),
        has_service_conditions=has_service_conditions(header),
    )

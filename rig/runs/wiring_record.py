"""The kept result of `rig check --plugs`, and what it means for the bench as it is now."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from rig.errors import RunError, hint
from rig.host.atomic import write_text
from rig.recipe.config_file import Config
from rig.runs.briefing import Briefing
from rig.safety.station import Station
from rig.safety.wording import positions_text

_WIRING_KEYS = ("sense_ohm", "limiter_ohm", "clamp_v", "bleeder_ohm", "dump_ohm", "bus_uf", "divider_ratio")
_CHANNEL_KEYS = ("bus_channel", "rail_channels")


class WiringRecord(BaseModel):
    """The file. docs/checking.md describes each key."""

    format_version: Literal[1]
    checked_utc: AwareDatetime
    software_version: str
    simulated: bool
    passed: bool
    circuit: dict[str, Any]
    biased_positions: list[int]
    control_positions: list[int]
    return_ohm: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None
    findings: list[dict[str, Any]]
    faults: list[dict[str, Any]]
    unchecked: list[str]


@dataclass(frozen=True)
class LastCheck:
    status: Literal["passed", "failed", "other_circuit", "unreadable", "never", "no_bus", "no_meter"]
    text: str
    checked_utc: str | None = None
    return_ohm: float | None = None
    unchecked: list[str] = field(default_factory=list)
    """This and `return_ohm` are given only for a check that passed."""

    def added_to(self, briefing: Briefing) -> Briefing:
        if self.status == "no_bus":
            return briefing
        if self.status == "passed":
            return replace(briefing, notes=[*briefing.notes, self.text])
        return replace(briefing, unproven=[*briefing.unproven, self.text])


def record_path(config_path: Path, simulated: bool) -> Path:
    """A simulated check has a file of its own, so that it never replaces a real one."""
    kind = "simulated-wiring-check" if simulated else "wiring-check"
    return config_path.with_name(f"{config_path.stem}.{kind}.json")


def circuit_of(station: Station) -> dict[str, Any]:
    """All that a check depends on, by config key. The instruments must have been identified."""
    settings = station.settings
    circuit: dict[str, Any] = {"devices.count": settings.devices.count}
    circuit |= {f"wiring.{key}": getattr(settings.wiring, key) for key in _WIRING_KEYS}
    if settings.profile.polarity < 0:  # The clamps point the other way. A record without this is positive.
        circuit["the polarity"] = -1
    if settings.wiring.gate_bias:
        circuit["wiring.gate_bias"] = True
    for role, identity in station.identities().items():
        if role != "oven":
            circuit[f"instruments.{role}"] = f"{identity['model']} {identity['serial']}".strip()
            options = settings.instruments.by_role()[role].options
            circuit |= {f"instruments.{role}.{key}": options[key] for key in _CHANNEL_KEYS if key in options}
    return circuit


def keep(config_path: Path, record: WiringRecord) -> Path:
    path = record_path(config_path, record.simulated)
    try:
        write_text(path, record.model_dump_json(indent=2) + "\n")
    except OSError as error:
        raise RunError(
            f"The result cannot be written to {path}: {error.strerror}. Make that folder writable, and "
            "check again."
        ) from error
    return path


def last_check(config: Config, station: Station) -> LastCheck:
    if not station.settings.has_bus:
        return LastCheck("no_bus", "This bench has no bus, so it has no check with test plugs.")
    if not (station.scanner or station.ammeter):
        return LastCheck(
            "no_meter",
            "The wiring cannot be checked with test plugs, because this bench has neither a scanner nor an "
            "ammeter. Check the wiring and the door's interlock by hand, or add instruments.ammeter.",
        )
    simulated = station.is_simulated
    path = record_path(config.path, simulated)
    command = hint("check --plugs" + " --simulate" * simulated, config.path)
    never = LastCheck("never", f"The wiring has never been checked with test plugs ({command}).")
    try:
        record = WiringRecord.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return never
    except (OSError, ValidationError):
        return LastCheck(
            "unreadable",
            f"The wiring counts as not checked, because {path.name} cannot be read. It may be damaged, or "
            f"from a newer release. Check again ({command}).",
        )
    if record.simulated != simulated:
        return never
    stamp = _stamp(record.checked_utc)
    when = f"{record.checked_utc.astimezone(UTC):%Y-%m-%d at %H:%M} UTC" + " (simulated)" * simulated
    if differences := _differences(record, station):
        return LastCheck(
            "other_circuit",
            f"The wiring was last checked on {when}, but {'for' if record.passed else 'failed, and for'} "
            f"another circuit. What differs: {', '.join(differences)}. Check again ({command}).",
            stamp,
        )
    if not record.passed:
        return LastCheck(
            "failed",
            f"The wiring was last checked on {when}, and FAILED. Fix the faults that {path.name} lists, and "
            f"check again ({command}).",
            stamp,
        )
    text = f"The wiring was last checked with test plugs on {when}, and passed."
    return LastCheck("passed", text, stamp, record.return_ohm, record.unchecked)


def _stamp(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"


def _differences(record: WiringRecord, station: Station) -> list[str]:
    now, devices = circuit_of(station), station.settings.devices
    differences = [key for key in now | record.circuit if now.get(key) != record.circuit.get(key)]
    unchecked = devices.stressed - set(record.biased_positions)
    if station.pulser:
        unchecked |= set(devices.controls) - {*record.biased_positions, *record.control_positions}
    if unchecked and "devices.count" not in differences:
        differences.append(f"the use of {positions_text(unchecked)}")
    return differences

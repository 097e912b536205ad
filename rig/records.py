"""What the journal holds. Light to import: `rig status` needs only this and SQLite."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

Phase = Literal[
    "starting",
    "ramp",
    "soak",
    "stress",
    "cooling",
    "settling",
    "readout",
    "manual_readout",
    "hold",
    "stopped",
    "finished",
]
Outcome = Literal["complete", "aborted", "failed"]
Series = Literal["cooled", "hot"]
FlagKind = Literal["no_current", "outlier", "step", "creep", "intermittent"]
_NOT_STATE = ("ledger", "usual_leakage_a", "sound_equivalent_hours", "fuse_equivalent_hours")
"""The ledger is stored apart, and took the place of version 1's other three."""


@dataclass(frozen=True)
class Header:
    """What is fixed when a run starts."""

    config_text: str
    config_path: str
    settings: dict[str, Any]
    """Every key with the value in force at the start, so that a later change of defaults changes nothing."""
    device_ids: list[str]
    serials: list[str]
    operator: str
    lot: str
    simulated: bool
    software_version: str
    started_utc: float
    folder: str = ""
    """Where the run began, by which a copy of it is known."""
    baseline_only: bool = False
    rehearsal: dict[str, Any] | None = None
    """Seed, speed and faults, where the bench is simulated inside the controller."""
    specification: str = ""
    unproven: list[str] = field(default_factory=list)
    """What this bench cannot prove, in sentences."""


@dataclass(frozen=True)
class Trip:
    position: int
    cause: str
    time_utc: float
    stress_hours: float
    equivalent_hours: float
    isolated: bool = False
    """True once a scan under bias has shown that no current flows."""


@dataclass(frozen=True)
class Flag:
    """Something odd but harmless about one device. Each kind is raised once for each device."""

    position: int
    kind: FlagKind


@dataclass(frozen=True)
class Hold:
    cause: str
    reason: str
    needs_operator: bool = False

    def joined(self, further: "Hold") -> "Hold":
        """For the operator to lift both at once. The cause is the one that asks most of a person."""
        keeps = self.needs_operator and further.cause != "paused"
        return Hold(
            self.cause if keeps else further.cause, f"{further.reason} Before that: {self.reason}", True
        )


@dataclass
class RunState:
    """All that the sequence needs to go on. It is stored in the same transaction as every record."""

    time_utc: float
    phase: Phase = "starting"
    reason: str = ""
    outcome: Outcome | None = None
    hold: Hold | None = None
    hold_since_utc: float | None = None
    automatic_holds_utc: list[float] = field(default_factory=list)
    acknowledged: str = ""
    """The cause of the hold that the operator lifted last, until it is used up."""

    stress_hours: float = 0.0
    equivalent_hours: float = 0.0
    """By the oven's sensor. The ledger has each device's own."""
    extra_stress_hours: float = 0.0
    """Added to the profile's, for read-outs that came too late."""
    trips: list[Trip] = field(default_factory=list)
    found_empty: list[int] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)
    unfed_at_first: list[int] = field(default_factory=list)
    """The positions that were found without current before any had been seen there."""
    ledger: bytearray = field(default_factory=bytearray)
    """See `rig.store.ledger`. It is large, so it is stored apart."""

    # What the bench was measured to be.
    scan_noise_a: float | None = None
    fine_noise_a: float = 0.0
    zero_readings: int = 0
    sound_total_a: float | None = None
    closing_scatter_v: float | None = None
    baseline_reference_v: float | None = None

    asked_about: list[int] = field(default_factory=list)
    """The positions for which the read-out under way has called the operator, as failed."""
    asked_about_unread: list[int] = field(default_factory=list)
    """The same, as not given their currents. That call allows no trip."""
    proof_is_fresh: bool = False
    """The scanner has looked at every position since the last hold, in which a lead may have been moved."""
    pulsing: bool = True
    """A select relay has closed, or may have, since all were last shown to be open."""
    pulser_clear: bool = False
    """They have just been shown to be open. No restart believes that."""
    last_selected: int = 0
    pulser_rested_utc: float = 0.0

    readouts: int = 0
    served_stress_hours: dict[str, float] = field(default_factory=dict)
    served_utc: dict[str, float] = field(default_factory=dict)
    requested: Series | None = None
    awaiting_table: bool = False
    """The operator has been called to a manual read-out, and may have their hands on the board."""
    parameter_units: dict[str, str] = field(default_factory=dict)
    """Of what the laboratory's own tester measures, as first handed in."""

    instruments: dict[str, dict[str, str]] = field(default_factory=dict)
    bias: Literal["on", "off", "unknown"] = "unknown"
    """"off" only while the bus is known, by measurement, to be down."""
    bias_removed_utc: float | None = None
    verified_safe: bool = False
    """Every step to the safe state, the heater's too, was confirmed, and nothing has been turned on since."""
    told_to_stop: bool = False

    # For those who watch.
    temperature_c: float | None = None
    voltage_v: float | None = None
    current_a: float | None = None
    next_readout: dict[str, Any] | None = None
    finish_utc: float | None = None
    window_ends_utc: float | None = None
    board_c: list[float | None] = field(default_factory=list)
    unproven: list[int] | None = None
    """Positions in the test at which no current was seen. None until the scanner has looked."""

    @property
    def tripped(self) -> set[int]:
        return {trip.position for trip in self.trips}

    def flags_of(self, position: int) -> list[str]:
        return [flag.kind for flag in self.flags if flag.position == position]

    def acknowledge_hold(self) -> None:
        """A person has looked at the bench, so the count of repeats starts again."""
        self.acknowledged = self.hold.cause if self.hold else ""
        self.automatic_holds_utc.clear()

    def release_hold(self, why: str, now_utc: float) -> tuple[str, dict[str, object]]:
        """Returns the message and the detail of the event to log."""
        duration_s = now_utc - (self.hold_since_utc or now_utc)
        detail: dict[str, object] = {"cause": self.hold and self.hold.cause, "duration_s": duration_s}
        self.hold = self.hold_since_utc = None
        self.proof_is_fresh = False
        self.phase, self.reason = "starting", "Going on after a hold."
        return f"{why}; going on after {duration_s:.0f} s.", detail

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"ledger": None, "pulser_clear": False}, default=vars)

    @classmethod
    def from_json(cls, text: str) -> Self:
        data: Any = {name: value for name, value in json.loads(text).items() if name not in _NOT_STATE}
        hold = data["hold"] and Hold(**data["hold"])
        trips = [Trip(**trip) for trip in data["trips"]]
        flags = [Flag(**flag) for flag in data.get("flags", ())]
        return cls(**data | {"hold": hold, "trips": trips, "flags": flags})


class Sample(NamedTuple):
    time_utc: float
    phase: str
    stress_hours: float
    equivalent_hours: float
    temperature_c: float | None
    voltage_v: float | None
    current_a: float | None
    peak_current_a: float | None
    status: int
    """A code of `analysis.sources.run_format.Reading`: why a value above is None."""
    leakage: bytes | None
    """Amperes as little-endian float32 by position: NaN where isolated, infinity for an overload.
    None where there was no scan."""
    board: bytes | None = None
    """The board's thermometers likewise, in °C."""


@dataclass(frozen=True)
class Column:
    """One quantity by position, with a code of `analysis.sources.run_format.Reading` for each value."""

    values: list[float | None]
    status: list[int]


@dataclass(frozen=True)
class Closing:
    """The reading after one closing of a select relay."""

    position: int
    voltage_v: float
    collector_a: float
    base_a: float | None
    status: int
    used: bool = False


@dataclass(frozen=True)
class Readout:
    kind: str
    time_utc: float
    stress_hours: float
    temperature_c: float | None
    off_bias_s: float | None
    equivalent_hours: list[float]
    u_ce_sat_v: Column
    h21e: Column
    i_ceo_a: Column
    curve_currents_a: list[float]
    curve_v: list[Column]
    uncertainty_v: list[float | None] = field(default_factory=list)
    reference_gain: float | None = None
    closings: list[Closing] = field(default_factory=list)
    parameters: dict[str, list[float | None]] = field(default_factory=dict)
    """By position, in `RunState.parameter_units`."""

    @classmethod
    def from_json(cls, text: str) -> Self:
        data = json.loads(text)
        columns = {name: Column(**data[name]) for name in ("u_ce_sat_v", "h21e", "i_ceo_a")}
        data["closings"] = [Closing(**closing) for closing in data.get("closings", ())]
        return cls(**data | columns | {"curve_v": [Column(**column) for column in data["curve_v"]]})


@dataclass(frozen=True)
class Event:
    id: int
    time_utc: float
    stress_hours: float
    kind: str
    device: str
    message: str
    detail: dict[str, Any]

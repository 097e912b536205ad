"""What the journal holds. Light to import: `rig status` needs only this and SQLite."""

import json
from dataclasses import dataclass, field, fields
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
STORED_APART = ("hours", "carried_hours", "leakage_levels", "ledger")
"""The fields of `RunState` that have a row for each position. They are stored as bytes, not as JSON."""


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
    wiring_check: dict[str, Any] = field(default_factory=dict)
    """A `rig.runs.wiring_record.LastCheck`. Empty in a run that an earlier release started."""
    return_ohm: float | None = None
    """The shared return, as measured by a plug check that this very circuit passed."""


@dataclass(frozen=True)
class Trip:
    position: int
    cause: str
    time_utc: float
    stress_hours: float
    equivalent_hours: float
    isolated: bool = False
    """True once a scan under bias has shown that its current is harmless."""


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
    other_causes: list[str] = field(default_factory=list)
    """Those of the holds that were joined to this one."""

    @property
    def causes(self) -> list[str]:
        return [self.cause, *self.other_causes]

    def joined(self, further: "Hold") -> "Hold":
        """For the operator to lift both at once. The cause is the one that asks most of a person."""
        keeps = self.needs_operator and further.cause != "paused"
        cause = self.cause if keeps else further.cause
        others = sorted({*self.causes, *further.causes} - {cause})
        return Hold(cause, f"{further.reason} Before that: {self.reason}", True, others)


@dataclass(frozen=True)
class Sensor:
    """The oven's last reading, when it last changed, and when it was last read."""

    reading_c: float
    changed_utc: float
    read_utc: float
    is_frozen: bool = False
    """It failed its test at this reading."""


@dataclass(frozen=True)
class Balance:
    """The total current and the sum of the scanner's channels, when the stress first became steady."""

    total_a: float
    scanned_a: float


@dataclass
class RunState:
    """All that the sequence needs to go on. It is stored in the same transaction as every record."""

    time_utc: float
    phase: Phase = "starting"
    reason: str = ""
    outcome: Outcome | None = None
    hold: Hold | None = None
    hold_since_utc: float | None = None
    automatic_holds: list[float] = field(default_factory=list)
    """The stress hours at which the recent ones began."""
    hold_is_logged: bool = False
    acknowledged: list[str] = field(default_factory=list)
    """The causes of the hold that the operator lifted last, until each is used up."""

    # The result so far of counting the stored record: see `rig.store.hours`. A resume counts it anew.
    stress_hours: float = 0.0
    equivalent_hours: float = 0.0
    """By the oven's sensor."""
    hours: bytes = b""
    """Each device's own."""
    carried_hours: bytes = b""
    """What that count starts from: zero, or the hours that an earlier release stored."""
    ledger: bytes = b""
    """Each device's hours as a version 2 journal stored them. It is only read."""

    step: int = 0
    """The index of the profile's step that is in force."""
    extended_to_hours: float | None = None
    """It takes the place of the profile's stress hours, once a complete run has been extended."""
    extra_stress_hours: float = 0.0
    """Added to the profile's, for read-outs that came too late."""
    trips: list[Trip] = field(default_factory=list)
    left_on_bus: list[int] = field(default_factory=list)
    """The tripped positions that still conduct, which the circuit's ratings allow."""
    unnamed_failures: int = 0
    """Without a scanner: how many devices have failed, going by the steps in the total current."""
    found_empty: list[int] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)
    unfed_at_first: list[int] = field(default_factory=list)
    """The positions that had no current at their first check."""

    # What the rules remember.
    sensor: Sensor | None = None
    balance: Balance | None = None
    """It includes the instruments' errors, so it is measured again when one of them is replaced."""
    normal_total_a: float | None = None
    lowest_total_a: float | None = None
    """On a bench with no scanner: the total current as it is normally, and its lowest at stress."""
    leakage_levels: bytes = b""
    """See `rig.watching.levels`."""
    dead_board_a: float = 0.0
    """What a position read when the whole board's current had vanished."""
    seen_over_limit: list[int] = field(default_factory=list)
    """The positions that have read above the limit once, without that being confirmed."""
    told_unproven: list[int] = field(default_factory=list)

    # What the bench was measured to be.
    scan_noise_a: float | None = None
    biased_scan_noise_a: float = 0.0
    """Of a fast reading, without the bias and with it."""
    fine_noise_a: float = 0.0
    closing_scatter_v: float | None = None
    baseline_reference_v: float | None = None

    asked_about: list[int] = field(default_factory=list)
    """The positions for which the operator has been called since the last read-out, as many that failed."""
    asked_about_unread: list[int] = field(default_factory=list)
    """The same, as not given their currents. That call allows no trip."""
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
    """Since when the devices have had no stress, which opens a read-out's window. None under a stress bias.

    Before the first stress this is the time of the baseline. In a bake it is that of the last stress sample.
    """
    verified_safe: bool = False
    """Every step to the safe state, the heater's too, was confirmed, and nothing has been turned on since."""
    told_to_stop: bool = False
    computer_ahead_s: float = 0.0
    """How far the computer's clock is ahead of the run's time stamps, once it has been changed."""

    # For those who watch.
    temperature_c: float | None = None
    voltage_v: float | None = None
    current_a: float | None = None
    next_readout: dict[str, Any] | None = None
    finish_utc: float | None = None
    window_ends_utc: float | None = None
    board_c: list[float | None] = field(default_factory=list)
    humidity_pct: float | None = None
    waits_for_oven: bool = False
    """The operator has been asked to set the oven, and it is not there yet."""
    obstacle: Hold | None = None
    """During a hold: what stood in the way of going on, at the last reading."""
    unproven: list[int] | None = None
    """Positions in the test whose bias is not verified. None until the scanner has looked."""

    @property
    def tripped(self) -> set[int]:
        return {trip.position for trip in self.trips}

    def flags_of(self, position: int) -> list[str]:
        return [flag.kind for flag in self.flags if flag.position == position]

    def begin_step(self, index: int) -> None:
        """The currents that were normal at one stress say nothing about the next."""
        self.step, self.leakage_levels, self.dead_board_a = index, b"", 0.0
        self.balance = self.normal_total_a = self.lowest_total_a = None

    def acknowledge_hold(self) -> None:
        """A person has looked at the bench, so the count of repeats starts again."""
        self.acknowledged += self.hold.causes if self.hold else []
        self.automatic_holds.clear()

    def clear_hold(self) -> None:
        self.hold, self.hold_since_utc, self.hold_is_logged = None, None, False

    def release_hold(self, why: str, now_utc: float) -> tuple[str, dict[str, object]]:
        """Returns the message and the detail of the event to log."""
        duration_s = now_utc - (self.hold_since_utc or now_utc)
        detail: dict[str, object] = {"cause": self.hold and self.hold.cause, "duration_s": duration_s}
        self.clear_hold()
        self.phase, self.reason = "starting", "Going on after a hold."
        return f"{why}; going on after {duration_s:.0f} s.", detail

    def to_json(self) -> str:
        data = {name: value for name, value in vars(self).items() if name not in STORED_APART}
        return json.dumps(data | {"pulser_clear": False}, default=vars)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Fields that only earlier releases had are left out."""
        stored = json.loads(text)
        names = {each.name for each in fields(cls)}.difference(STORED_APART)
        data: Any = {name: value for name, value in stored.items() if name in names}
        data["trips"] = [Trip(**trip) for trip in data["trips"]]
        data["flags"] = [Flag(**flag) for flag in data.get("flags", ())]
        for name, record in (("hold", Hold), ("obstacle", Hold), ("sensor", Sensor), ("balance", Balance)):
            data[name] = data.get(name) and record(**data[name])
        if isinstance(cause := data.get("acknowledged"), str):  # Up to version 2 there was one at most.
            data["acknowledged"] = [cause] if cause else []
        data.setdefault("normal_total_a", stored.get("sound_total_a"))
        return cls(**data)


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
    longest_interval_s: float | None = None
    """A longer time since the sample before is a gap. None in samples of versions 1 and 2."""
    bias_checks: bytes | None = None
    """A code of `analysis.sources.run_format.BiasCheck` by position. None where none was checked."""
    humidity_pct: float | None = None
    channels: bytes | None = None
    """The voltage of each position's own channel of the supply, as little-endian float32."""
    step: int | None = None
    """The index of the profile's step."""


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

    @property
    def was_read(self) -> list[bool]:
        """By position: it has a reading of U_CE,sat, or of one of the tester's parameters."""
        columns = zip(self.u_ce_sat_v.values, *self.parameters.values(), strict=True)
        return [any(value is not None for value in values) for values in columns]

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

"""What the parts of a running controller share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from analysis.qualification.specification import Specification, parse_specification
from rig.errors import hint
from rig.host.clock import Clock
from rig.recipe.config_file import CONFIG_COPY
from rig.recipe.settings import Settings
from rig.records import Flag, Header, Hold, Phase, Readout, RunState, Trip
from rig.safety import host_rules, thresholds
from rig.safety.interruptions import Finishing, require
from rig.safety.station import Station
from rig.store.hours import HourCount, carried_hours
from rig.store.journal import Journal
from rig.store.journal_reader import read_journal
from rig.store.recount import recount
from rig.watching.flags import Finding

_COUNTS_A_BLOCK_WITHIN_S = 5.0


def _groups(kinds: Sequence[Any]) -> list[NDArray[np.intp]]:
    return [np.flatnonzero([each == kind for each in kinds]) for kind in sorted(set(kinds))]


@dataclass
class Session:
    folder: Path
    header: Header
    settings: Settings
    """At the step that is in force. The station has those of the whole test."""
    state: RunState
    journal: Journal
    station: Station
    clock: Clock

    def __post_init__(self) -> None:
        self._in_test: tuple[int, NDArray[np.bool_]] = (-1, np.empty(0, bool))
        self._has_correction = False
        self.baseline: Readout | None = None
        self.last_hot: Readout | None = None
        carried = carried_hours(self.state, self.settings.devices.count)
        self.state.carried_hours = carried.to_bytes()
        self.count = HourCount(self.settings, carried)
        self.settings = self.settings.at_step(self.state.step)

    def read_record(self) -> None:
        """Count the hours from the journal, and find the read-outs that later ones are compared with."""
        self.journal.commit()
        if self._has_correction and self.journal.is_locked:
            return  # The journal lacks the last records. The correction is applied once it has them.
        with read_journal(self.folder) as journal:
            self.count, readouts = recount(journal, self._show_life).count, journal.readouts()
        self.baseline = readouts[0] if readouts else None
        self.last_hot = next((each for each in reversed(readouts) if each.kind == "hot"), None)
        self._has_correction = False
        self.show_hours()

    def journal_fault(self, allowed_s: float = 0.0) -> Hold | None:
        since_utc = self.journal.locked_since_utc
        locked_s = None if since_utc is None else self.clock.utc() - since_utc
        return host_rules.journal_locked(locked_s, allowed_s)

    def commit_or_hold(self) -> None:
        """Before an action that must not happen unless the state is on disk."""
        self.journal.commit()
        require(self.journal_fault())

    def _show_life(self) -> None:
        self.station.expect_within(_COUNTS_A_BLOCK_WITHIN_S)
        self.journal.keep_alive()
        self.station.glance_at_door()

    def show_hours(self) -> None:
        """Put the count so far into the state, for the schedule and for those who watch."""
        state, hours = self.state, self.count.hours
        state.stress_hours, state.equivalent_hours = hours.lot_stress, hours.lot_equivalent
        state.hours = hours.to_bytes()

    def withdraw(self, reading: Literal["temperature", "bias"], from_utc: float, because: str) -> None:
        """Record that a reading cannot be trusted since then. `apply_corrections` counts the hours again."""
        if not self.state.readouts:  # Nothing is counted before the baseline.
            return
        now_utc = self.clock.utc()
        message = (
            f"The last {(now_utc - from_utc) / 60:.1f} min are not counted as stress, because {because}."
        )
        self.journal.event("correction", message, reading=reading, from_utc=from_utc, to_utc=now_utc)
        self._has_correction = True

    def apply_corrections(self) -> None:
        """Only with the bench safe, since a long run takes a few seconds to count."""
        if self._has_correction:
            self.read_record()

    @cached_property
    def lots(self) -> list[NDArray[np.intp]]:
        """The indexes of the positions that can be compared: those of one lot, at one voltage."""
        return _groups(
            list(zip(self.settings.devices.lot_by_position, self.settings.voltages_v, strict=True))
        )

    @cached_property
    def by_voltage(self) -> list[NDArray[np.intp]]:
        return _groups(self.settings.voltages_v)

    @cached_property
    def specification(self) -> Specification | None:
        return parse_specification(self.header.specification) if self.header.specification else None

    @property
    def positions(self) -> range:
        return range(1, self.settings.devices.count + 1)

    def connected(self) -> set[int]:
        """The positions that are still in the test."""
        return self.settings.devices.stressed - self.state.tripped - set(self.state.found_empty)

    @property
    def in_test(self) -> NDArray[np.bool_]:
        """The same, by position."""
        gone = len(self.state.trips) + len(self.state.found_empty)
        if self._in_test[0] != gone:
            self._in_test = (gone, np.isin(self.positions, list(self.connected())))
        return self._in_test[1]

    @property
    def fast_floor_a(self) -> float:
        noise_a = max(self.state.scan_noise_a or 0.0, self.state.biased_scan_noise_a)
        return thresholds.fast_floor_a(self.settings, noise_a)

    def device(self, position: int) -> str:
        return self.header.device_ids[position - 1]

    def enter(self, phase: Phase, reason: str) -> None:
        self.state.waits_for_oven = False
        if (phase, reason) != (self.state.phase, self.state.reason):
            self.state.phase, self.state.reason = phase, reason
            self.journal.event("phase", reason, phase=phase)

    def ask_for_oven(self, setpoint_c: float, humidity_pct: float | None) -> None:
        """Call the operator to an oven that the software cannot set."""
        humidity = "" if humidity_pct is None else f" and {humidity_pct:g} % RH"
        message = f"Set the oven to {setpoint_c:g} °C{humidity}. The run goes on by itself once it is there."
        self.state.reason, self.state.waits_for_oven = message, True
        self.journal.event("set_oven", message, temperature_c=setpoint_c, humidity_pct=humidity_pct)
        self.station.asks_for_oven(setpoint_c, humidity_pct)

    def trip(self, position: int, cause: str, message: str, **evidence: object) -> None:
        """Take a device out of the test. It is on disk before the relay moves, so no crash can undo it."""
        state = self.state
        trip = Trip(position, cause, self.clock.utc(), state.stress_hours, 0.0)
        self.count.add_trip(trip)
        self.show_hours()
        state.trips.append(replace(trip, equivalent_hours=float(self.count.hours.equivalent[position - 1])))
        if state.unproven:
            state.unproven = [at for at in state.unproven if at != position]
        device = self.device(position)
        self.journal.event("trip", f"Device {device} tripped: {message}.", device, cause=cause, **evidence)
        self.journal.commit()
        # With the bias off nothing is urgent, and the next bias-on leaves this position out.
        if self.station.isolator and state.bias != "off":
            require(self.journal_fault())  # The hold takes the bias off this device too.
            self.station.isolator.call(lambda isolator: isolator.isolate(position))

    def flag(self, finding: Finding) -> None:
        """Once for each device and kind."""
        flag, device = Flag(finding.position, finding.kind), self.device(finding.position)
        if flag not in self.state.flags:
            self.state.flags.append(flag)
            event = "creep" if flag.kind == "creep" else "flag"  # That one had its own kind of event first.
            self.journal.event(
                event, f"Device {device} {finding.text}", device, flag=flag.kind, **finding.detail
            )

    def mark_tripped_device(self, position: int, found: Literal["isolated", "stays", "must_go"]) -> None:
        """What a scan has shown: it is isolated, or it conducts, and the ratings bear that or do not."""
        state = self.state
        others = [at for at in state.left_on_bus if at != position]
        state.left_on_bus = [*others, position] if found == "stays" else others
        state.trips[:] = [
            replace(trip, isolated=found == "isolated") if trip.position == position else trip
            for trip in state.trips
        ]

    def require_a_device(self) -> None:
        if (self.state.trips or self.state.found_empty) and not self.in_test.any():
            raise Finishing(
                "failed", "Every device has failed." if self.state.trips else "Every socket is empty."
            )

    def use_acknowledgement(self, cause: str) -> bool:
        """True, once, if the operator has lifted a hold of this cause."""
        if cause not in self.state.acknowledged:
            return False
        self.state.acknowledged = [each for each in self.state.acknowledged if each != cause]
        return True

    def how_to_set(self, key: str, value: str) -> str:
        """For a hold's message: the way to change a key in mid-run."""
        return (
            f"stop the controller (Ctrl-C), set {key} = {value} in {self.folder / CONFIG_COPY}, "
            f"and go on with {hint('resume', self.folder)}"
        )

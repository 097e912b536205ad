"""Takes fine readings under bias, and measures the floor that they are judged against."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rig.safety import bias_rules, thresholds
from rig.safety.bias_rules import Background, Floors
from rig.safety.device_rules import Currents, Mask
from rig.safety.scanners import Scanners
from rig.watching.bias_state import BiasState
from rig.watching.leakage_watch import LeakageWatch
from rig.watching.noise import noise_under_bias_a, noise_without_bias_a
from rig.watching.session import Session

_MEASURE_EVERY_S = 3600.0
_QUIET_POSITIONS = 8


def positions_of(which: Mask) -> list[int]:
    return [index + 1 for index in np.flatnonzero(which).tolist()]


class FineReader:
    def __init__(
        self,
        session: Session,
        scanners: Scanners,
        leakage: LeakageWatch,
        bias: BiasState,
        poll: Callable[[], object],
    ) -> None:
        self._session, self._scanners, self._bias, self._poll = session, scanners, bias, poll
        self._leakage = leakage
        self._background = Background(np.zeros(len(session.positions)), 0.0)
        self._zeroed_at_c: float | None = math.nan
        self._measured_utc = -math.inf
        self._measured_with = self._failures
        self._measured_total_a = 0.0

    def measure_without_bias(self, setpoint_c: float | None) -> None:
        """Once at each temperature, since every junction of two metals in the oven adds its microvolts."""
        session = self._session
        if setpoint_c == self._zeroed_at_c:
            return
        session.state.scan_noise_a = noise_without_bias_a(self._scanners, len(session.positions), self._poll)
        read_a = self._scanners.read_finely(positions_of(session.in_test), self._poll)
        zero_a = np.nan_to_num(read_a, posinf=0.0)
        self._background, self._zeroed_at_c = replace(self._background, zero_a=zero_a), setpoint_c

    @property
    def can_read(self) -> bool:
        """A short's current in the shared return would show on every channel."""
        return self._bias.is_steady and not self._leakage.has_high_reading

    def read(self, which: Mask) -> Currents | None:
        """None if the readings were disturbed."""
        failures = self._failures
        currents_a = self._scanners.read_finely(positions_of(which), self._poll)
        return None if self._was_disturbed(failures) else currents_a

    def floors(self, currents_a: Currents) -> Floors | None:
        """`currents_a` is a recent reading of the devices. None if the measurement was disturbed."""
        session, limits = self._session, self._bias.limits
        # The failed devices that are still on the bus share the return wire too.
        each_a = np.where(np.isinf(currents_a), limits.short_a(limits.voltage_v), currents_a)
        total_a = max(float(np.nansum(each_a)), 0.0)
        if self._is_old or self._has_changed(total_a) or self._measured_with != self._failures:
            self._measured_total_a = total_a
            self._measure_under_bias(currents_a)
        if self._was_disturbed(self._measured_with):
            self._measured_utc = -math.inf
            return None
        background = replace(
            self._background,
            dead_board_a=session.state.dead_board_a,
            return_ohm=session.header.return_ohm,
            sense_ratio=self._scanners.to_noisiest,
        )
        return bias_rules.floors(background, total_a, limits)

    def _has_changed(self, total_a: float) -> bool:
        """What an empty position reads follows the board's current in the shared return wire."""
        noise_a = math.sqrt(len(self._session.positions)) * self._session.fast_floor_a
        lower_a, higher_a = sorted((total_a, self._measured_total_a))
        has_changed = higher_a > thresholds.REFERENCE_LASTS_FACTOR * lower_a + noise_a
        return has_changed and bool(np.any(self._background.no_device_a))

    @property
    def _is_old(self) -> bool:
        """A surge passes for noise, so what was measured in it lasts only until the bias is twice as old."""
        measured_at_s = self._measured_utc - self._bias.on_utc
        lasts_s = measured_at_s if measured_at_s < thresholds.LONGEST_SURGE_S else _MEASURE_EVERY_S
        return measured_at_s < 0 or self._bias.age_s > measured_at_s + lasts_s

    @property
    def _failures(self) -> tuple[int, int]:
        """How many devices are tripped, and how many are on the bus. Their current changes the floor."""
        return len(self._session.state.trips), len(self._session.state.left_on_bus)

    def _was_disturbed(self, failures_before: tuple[int, int]) -> bool:
        """A device failed, or the bus dipped, during the slow readings."""
        return self._failures != failures_before or not self.can_read

    def _measure_under_bias(self, currents_a: Currents) -> None:
        """The supply's noise, the shared return and the board's insulation appear only now."""
        session, state, scanners = self._session, self._session.state, self._scanners
        in_test, self._measured_with = session.in_test, self._failures
        quietest = sorted(sorted(positions_of(in_test), key=lambda at: currents_a[at - 1])[:_QUIET_POSITIONS])
        fast_noise_a = noise_under_bias_a(scanners, quietest, False, self._poll)
        state.biased_scan_noise_a = fast_noise_a
        state.fine_noise_a = noise_under_bias_a(scanners, quietest, True, self._poll)
        # A tripped device is no reference: its channel shows what its relay leaks, if it has one at all.
        empty = sorted({*session.settings.devices.empty, *state.found_empty})
        sense_ohms = np.array(session.settings.sense_ohms)
        reference_ohm = min((sense_ohms[at - 1] for at in empty), default=0.0)
        references = [at for at in empty if sense_ohms[at - 1] == reference_ohm][:_QUIET_POSITIONS]
        no_device_a = None
        if references:
            # Twice, because a brief breakdown elsewhere may lift one reading. The lowest is used.
            references_a = np.concatenate([scanners.read_finely(references, self._poll) for _ in range(2)])
            no_device_a = bias_rules.no_device_reading_a(
                references_a, currents_a[in_test], self._bias.limits, has_short=bool(state.left_on_bus)
            )
        # Where positions can be switched off, an empty one is, so its socket has no bias.
        includes_socket = no_device_a is not None and session.station.isolator is None
        # Its channel stands for the others only if they have the same sense resistor.
        includes_socket &= len(set(session.settings.sense_ohms)) == 1
        # If that reading is of the shared return, a smaller sense resistor shows more of it.
        shows_more = np.maximum(reference_ohm / sense_ohms, 1.0) if reference_ohm else 1.0
        by_position_a = (no_device_a or 0.0) * shows_more
        self._background = Background(
            self._background.zero_a, state.fine_noise_a, by_position_a, includes_socket
        )
        self._measured_utc = session.clock.utc()

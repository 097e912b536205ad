"""Stores what was read as a sample, and counts it."""

import math
from typing import NamedTuple

import numpy as np

from analysis.sources.run_format import Codes, Reading
from rig.records import Sample
from rig.safety.device_rules import Currents
from rig.watching.session import Session

_LATE_BY_S = 20.0
"""A sample may be this late, or a quarter of `scan_s`, for a slow scan or a link that had to be retried."""
_LATE_PER_POSITION_S = 0.2
"""Or as late as it takes to read every position finely, twice."""


class Seen(NamedTuple):
    """Voltages and currents are positive in the direction of the bias. The sample gets their true sign."""

    voltage_v: float | None
    current_a: float | None
    status: Reading
    board_c: list[float | None]
    leakage_a: Currents | None = None
    bias_checks: Codes | None = None


class Recorder:
    def __init__(self, session: Session) -> None:
        self._session = session
        scan_s = session.settings.watch.scan_s
        fine_readings_s = _LATE_PER_POSITION_S * len(session.positions)
        self._longest_interval_s = scan_s + max(_LATE_BY_S, scan_s / 4, fine_readings_s)
        self._last_utc: float | None = None
        self.expects_gap = False
        """The wait for the bus, or for a silent instrument in a hold, spaces samples but is no news."""
        self.peak_a = 0.0
        """The highest total current that a poll has seen since the last sample."""
        self.bias_dipped = False
        """A poll has seen that since the last sample, so the time between the two is not counted."""

    def record(self, seen: Seen) -> None:
        session, state, now_utc = self._session, self._session.state, self._session.clock.utc()
        interval_s, self._last_utc = now_utc - (self._last_utc or now_utc), now_utc
        if interval_s > self._longest_interval_s and not self.expects_gap:
            message = f"Nothing was recorded for {interval_s:.0f} s. That time is not counted."
            session.journal.event("gap", message, duration_s=interval_s)
        self.expects_gap = state.phase == "hold"

        voltage_v, status = seen.voltage_v, seen.status
        if voltage_v is not None and not math.isfinite(voltage_v):
            voltage_v, status = None, Reading.OVERLOAD
        sign, channels = session.settings.profile.polarity, session.station.channels
        peak_a = None if seen.current_a is None else max(self.peak_a, seen.current_a)
        state.voltage_v, state.current_a, peak_current_a = (
            None if size is None else sign * size for size in (voltage_v, seen.current_a, peak_a)
        )
        channels_v = channels.driver.voltages_v if channels and voltage_v is not None else []
        # While the run waits for the tester's table, the devices may not be in the oven.
        longest_interval_s = 0.0 if self.bias_dipped or state.awaiting_table else self._longest_interval_s
        sample = Sample(
            now_utc,
            state.phase,
            state.stress_hours,
            state.equivalent_hours,
            state.temperature_c,
            state.voltage_v,
            state.current_a,
            peak_current_a,
            int(status),
            None if seen.leakage_a is None else (sign * seen.leakage_a).astype("<f4").tobytes(),
            np.array(seen.board_c, dtype="<f4").tobytes() or None,
            longest_interval_s,
            None if seen.bias_checks is None else seen.bias_checks.astype(np.uint8).tobytes(),
            state.humidity_pct,
            np.array([sign * volts for volts in channels_v], dtype="<f4").tobytes() or None,
            state.step,
        )
        self.bias_dipped, self.peak_a = False, 0.0
        session.count.add_sample(sample)
        session.show_hours()
        session.journal.sample(
            sample._replace(stress_hours=state.stress_hours, equivalent_hours=state.equivalent_hours)
        )

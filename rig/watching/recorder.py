"""Turns what was seen into the run's hours, each device's own, and a stored sample."""

import math
from typing import NamedTuple

import numpy as np

from analysis.sources.run_format import Reading
from rig.recipe.planning import ageing_factor
from rig.records import Sample
from rig.safety.device_rules import Scan
from rig.store.ledger import NO_CURRENT
from rig.watching.board_watch import BoardWatch
from rig.watching.session import Session
from rig.watching.stress_clock import Earned, Observation, StressClock

_SLACK_S = 5.0
_BOLTZMANN_EV_PER_K = 8.617e-5


class Seen(NamedTuple):
    temperature_c: float | None
    voltage_v: float | None
    current_a: float | None
    peak_current_a: float | None
    status: Reading
    leakage: Scan | None = None
    board: bytes | None = None


class Recorder:
    def __init__(self, session: Session, board: BoardWatch) -> None:
        self._session, self._board = session, board
        self.expects_gap = False
        """The wait for the bus, or for a silent instrument in a hold, spaces samples but is no news."""
        settings = session.settings
        self.stress_clock = StressClock(
            session.state,
            ageing_factor(settings),
            longest_interval_s=settings.watch.scan_s + max(_SLACK_S, settings.watch.scan_s / 4),
        )

    def record(self, seen: Seen, at_stress: bool = False, vouched_for: bool = False) -> None:
        session, state = self._session, self._session.state
        voltage_v, status = seen.voltage_v, seen.status
        if voltage_v is not None and not math.isfinite(voltage_v):
            voltage_v, status = None, Reading.OVERLOAD
        oven_c = self._board.oven_c if seen.temperature_c is None else seen.temperature_c
        earned = self.stress_clock.observe(
            Observation(session.clock.now(), oven_c, voltage_v, at_stress, vouched_for)
        )
        if earned.equivalent_hours and oven_c is not None and voltage_v is not None:
            self._share_out(earned, oven_c, voltage_v, seen.leakage)
        state.temperature_c, state.voltage_v, state.current_a = seen.temperature_c, voltage_v, seen.current_a
        if earned.gap_s and not self.expects_gap:
            message = f"Nothing was observed for {earned.gap_s:.0f} s; it earns no hours."
            session.journal.event("gap", message, duration_s=earned.gap_s)
        self.expects_gap = state.phase == "hold"
        session.journal.sample(
            Sample(
                session.clock.utc(),
                state.phase,
                state.stress_hours,
                state.equivalent_hours,
                seen.temperature_c,
                voltage_v,
                seen.current_a,
                seen.peak_current_a,
                int(status),
                None if seen.leakage is None else seen.leakage.astype("<f4").tobytes(),
                seen.board,
            )
        )

    def _share_out(self, earned: Earned, oven_c: float, voltage_v: float, leakage: Scan | None) -> None:
        """The lot's hours are by the oven's sensor. A device's go by its place and its own heat."""
        session, ledger, settings = self._session, self._session.ledger, self._session.settings
        warmer_k = self._board.offsets_k
        if settings.devices.self_heating_k_per_w and leakage is not None:
            # Whatever is over the limit is about to be isolated, and NaN is out of the test.
            watts = np.fmin(leakage, settings.protection.leakage_limit_ua * 1e-6) * voltage_v
            warmer_k = watts * settings.devices.self_heating_k_per_w + (0.0 if warmer_k is None else warmer_k)
        own_hours = session.in_test * earned.equivalent_hours
        if warmer_k is not None:
            oven_k = oven_c + 273.15
            own_hours *= np.exp(
                settings.use.ea_ev / _BOLTZMANN_EV_PER_K * (1 / oven_k - 1 / (oven_k + warmer_k))
            )
        unbiased_hours = own_hours * (earned.unbiased_hours / earned.equivalent_hours)
        fed = (ledger.proof != NO_CURRENT) & ~ledger.cut_off
        ledger.pending += np.where(fed, own_hours, unbiased_hours)
        ledger.pending_unbiased += unbiased_hours
        if earned.hours_in_tolerance:
            hours = session.in_test * earned.hours_in_tolerance
            ledger.hours_at_stress += hours
            ledger.degree_hours += hours * (oven_c if warmer_k is None else oven_c + warmer_k)
            ledger.bank(session.in_test & fed, earned.stress_hours)

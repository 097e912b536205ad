"""Counts the hours: one fold over the stored samples, trips, read-outs and corrections.

The running controller feeds it each record as that is stored, and `run.h5` is built by feeding it the whole
journal again. docs/run-file.md states the same rules for an auditor. They are part of the journal's format:
a change that would give an existing journal other hours needs a new format version.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from statistics import median
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from analysis.fitting.acceleration import BOLTZMANN_EV_PER_K, ZERO_CELSIUS_K
from analysis.sources.run_format import BiasCheck, Reading
from rig.recipe.planning import make_plan
from rig.recipe.settings import Settings
from rig.records import RunState, Sample, Trip

Row = NDArray[np.float64]
"""One value for each position."""

PROOF_NAMES = ("unproven", "proven", "unproven", "no_current")
"""By `BiasCheck`."""
_BELIEVED_WITHIN_K = 30.0
_ROUNDING = 0.001
"""Kelvin, volts or % RH. A reading on the edge of its band is inside it, however it is stored."""


@dataclass
class Hours:
    lot_stress: float
    lot_equivalent: float
    """By the oven's sensor and the bus voltage."""
    stress: Row
    """The part of the lot's stress hours in which each device's bias was verified."""
    equivalent: Row
    degree_hours: Row
    hours_at_stress: Row
    """`degree_hours` over this is the device's mean temperature at stress."""
    proof: Row
    """The `BiasCheck` of its last check at stress."""

    def to_bytes(self) -> bytes:
        lot_stress, lot_equivalent, *rows = vars(self).values()
        return np.concatenate([[lot_stress, lot_equivalent], *rows]).astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, stored: bytes) -> Self:
        values = np.frombuffer(stored, "<f8").copy()
        return cls(float(values[0]), float(values[1]), *values[2:].reshape(5, -1))


def latest_hours(state: RunState, count: int) -> Hours:
    """The count as the controller last stored it."""
    return Hours.from_bytes(state.hours) if state.hours else carried_hours(state, count)


def carried_hours(state: RunState, count: int) -> Hours:
    """What the count starts from: zero, or the hours that a journal of version 1 or 2 stored."""
    if state.carried_hours:
        return Hours.from_bytes(state.carried_hours)
    lot = state.stress_hours, state.equivalent_hours
    if state.ledger:  # Version 2 kept a device's equivalent hours in two rows.
        rows = np.frombuffer(state.ledger, "<f8").reshape(-1, count).copy()
        return Hours(*lot, rows[3], rows[0] + rows[1], rows[5], rows[6], rows[7])
    # Version 1 has one figure for the whole lot, and no evidence for any one device.
    hours = Hours(*lot, np.full(count, lot[0]), np.full(count, lot[1]), *np.zeros((3, count)))
    for trip in state.trips:
        hours.stress[trip.position - 1] = trip.stress_hours
        hours.equivalent[trip.position - 1] = trip.equivalent_hours
    return hours


def believable(board_c: Sequence[float], oven_c: float | None) -> list[bool]:
    """A thermometer that is far from the median of all readings, or gives NaN, is left out."""
    known_c = [each for each in (*board_c, oven_c) if each is not None and not math.isnan(each)]
    middle_c = median(known_c) if known_c else math.nan
    return [abs(reading_c - middle_c) < _BELIEVED_WITHIN_K for reading_c in board_c]


def thermometer_places(settings: Settings, thermometers: int) -> Row:
    """The position at which each of the board's thermometers sits."""
    count = settings.devices.count
    if given := settings.wiring.thermometer_positions:
        return np.array(given, dtype=float)
    return np.linspace(1, count, thermometers) if thermometers > 1 else np.array([(count + 1) / 2])


def _is_within(reading: float | None, wanted: float, tolerance: float) -> bool:
    return reading is not None and abs(reading - wanted) <= tolerance + _ROUNDING


class _Moment(NamedTuple):
    """What one sample says about ageing. Rates are equivalent hours for each hour."""

    at_stress: bool
    has_its_voltage: bool | NDArray[np.bool_]
    """By position, where each has its own channel."""
    lot_rate: float
    device_c: Row
    biased_rate: Row
    unbiased_rate: Row
    checks: NDArray[np.uint8]


class HourCount:
    """The fold. Give it the records in the order of their times, and `hours` is the result so far."""

    def __init__(self, settings: Settings, carried: Hours) -> None:
        self.hours = carried
        self._settings, self._profile_factor = settings, make_plan(settings).k_total
        self._positions = np.arange(1, settings.devices.count + 1)
        self._in_test = np.isin(self._positions, list(settings.devices.stressed))
        self._series_ohm = settings.wiring.limiter_ohm + np.array(settings.sense_ohms)
        self._steps = [settings.at_step(index) for index in range(len(settings.profile.steps))]
        self._places = cache(partial(thermometer_places, settings))
        self._has_baseline = False
        self._last: _Moment | None = None
        self._last_utc = -math.inf
        self._unchecked_stress = np.zeros(len(self._positions))
        """Each device's stress hours since its last check. The next check decides on them."""
        self._unchecked_bias = np.zeros(len(self._positions))
        """The part of its equivalent hours since then that is due to the bias."""
        self._last_good = carried.equivalent.copy()
        """Its equivalent hours when it last carried a current or had a read-out."""
        self._when_read = np.array([carried.stress, carried.equivalent])
        """Both kinds of hours at the last read-out that gave a reading of it."""
        self._is_verified = carried.proof == BiasCheck.VERIFIED.value
        """By its last check at stress, unless one in the cooling saw its current go."""

    @property
    def without_current(self) -> list[int]:
        """The positions whose last check at stress, or one in the cooling since, found no current."""
        proof = self.hours.proof
        is_lost = (proof == BiasCheck.NO_CURRENT) | ((proof == BiasCheck.VERIFIED) & ~self._is_verified)
        positions: list[int] = self._positions[is_lost].tolist()
        return positions

    def add_sample(self, sample: Sample) -> None:
        last, now = self._last, self._moment(sample)
        interval_s = sample.time_utc - self._last_utc
        is_gap = interval_s > (sample.longest_interval_s or 0.0)
        self._last, self._last_utc = now, sample.time_utc
        if last and now and not is_gap:
            self._add_interval(last, now, interval_s / 3600)
        if is_gap or sample.phase != "stress":
            # Someone may be at the board, so a later check proves nothing.
            self._unchecked_stress[:] = 0.0
        if sample.bias_checks:
            self._add_checks(np.frombuffer(sample.bias_checks, np.uint8), sample.phase == "stress")

    def add_trip(self, trip: Trip) -> None:
        index = trip.position - 1
        self._in_test[index] = False
        if trip.cause != "open":
            return
        # When it failed is not known, so its hours end where it was last seen good.
        self.hours.equivalent[index] = self._last_good[index]
        if self._is_verified[index]:  # Its current did not show the failure, so only the last read-out does.
            self.hours.stress[index], self.hours.equivalent[index] = self._when_read[:, index]

    def add_empty(self, positions: Sequence[int]) -> None:
        self._in_test &= ~np.isin(self._positions, positions)

    def add_readout(self, was_read: Sequence[bool]) -> None:
        self._has_baseline = True
        self._unchecked_bias[:] = 0.0
        self._last_good = np.where(was_read, self.hours.equivalent, self._last_good)
        self._when_read = np.where(was_read, [self.hours.stress, self.hours.equivalent], self._when_read)

    def _add_interval(self, last: _Moment, now: _Moment, interval_h: float) -> None:
        hours, device_h = self.hours, self._in_test * interval_h
        if self._has_baseline:  # The baseline is the origin of the analysis.
            hours.lot_equivalent += (last.lot_rate + now.lot_rate) / 2 * interval_h
            unbiased = (last.unbiased_rate + now.unbiased_rate) / 2 * device_h
            from_bias = (last.biased_rate + now.biased_rate) / 2 * device_h - unbiased
            from_bias[last.checks == BiasCheck.NO_CURRENT.value] = 0.0
            hours.equivalent += unbiased + from_bias
            self._unchecked_bias += from_bias
        if last.at_stress and now.at_stress:
            hours.lot_stress += interval_h
            hours.hours_at_stress += device_h
            hours.degree_hours += device_h * now.device_c
            may_count = (last.checks <= BiasCheck.VERIFIED.value) & last.has_its_voltage & now.has_its_voltage
            self._unchecked_stress += device_h * may_count

    def _add_checks(self, checks: NDArray[np.uint8], at_stress: bool) -> None:
        hours = self.hours
        is_checked, is_verified = checks != BiasCheck.NOT_CHECKED.value, checks == BiasCheck.VERIFIED.value
        hours.stress += self._unchecked_stress * is_verified
        hours.equivalent -= self._unchecked_bias * (checks == BiasCheck.NO_CURRENT.value)
        self._unchecked_stress[is_checked] = self._unchecked_bias[is_checked] = 0.0
        self._last_good[is_verified] = hours.equivalent[is_verified]
        self._is_verified &= checks != BiasCheck.NO_CURRENT.value
        if at_stress:
            self._is_verified[is_checked] = is_verified[is_checked]
            hours.proof[is_checked] = checks[is_checked]

    def _moment(self, sample: Sample) -> _Moment | None:
        """None if the temperature or the voltage is not known."""
        settings = self._steps[sample.step or 0]
        profile = settings.profile
        if sample.status == Reading.NOT_MEASURED.value:  # The bench has no thermometer at all.
            sample = sample._replace(temperature_c=profile.temperature_c)
        air_c, oven_c = self._air_c(sample), sample.temperature_c
        if air_c is None or sample.voltage_v is None:
            return None
        bus_v = profile.polarity * sample.voltage_v
        supplied_v: float | Row = bus_v
        has_its_voltage: bool | NDArray[np.bool_] = True
        if sample.channels:
            supplied_v = profile.polarity * np.frombuffer(sample.channels, "<f4").astype(float)
            wanted_v = np.abs(settings.voltages_v)
            allowed_v = wanted_v * profile.voltage_tolerance_pct / 100 + _ROUNDING
            has_its_voltage = np.abs(supplied_v - wanted_v) <= allowed_v
        current_a = np.zeros(len(self._positions))
        if sample.leakage:
            read_a = profile.polarity * np.frombuffer(sample.leakage, "<f4")
            # A reading above the limit is noise, a surge, or that of a device which is about to be tripped.
            is_usable = (read_a > 0) & (read_a <= settings.protection.leakage_limit_ua * 1e-6)
            current_a[is_usable] = read_a[is_usable]
        device_v = supplied_v - current_a * self._series_ohm
        device_c = air_c + current_a * device_v * settings.devices.self_heating_k_per_w
        at_stress = (
            sample.phase == "stress"
            and _is_within(oven_c, profile.temperature_c, profile.temperature_tolerance_c)
            and _is_within(bus_v, profile.bias_v, profile.voltage_tolerance_v)
            and (
                profile.humidity_pct is None
                or _is_within(sample.humidity_pct, profile.humidity_pct, profile.humidity_tolerance_pct)
            )
        )
        return _Moment(
            at_stress,
            has_its_voltage,
            float(self._rate(float(np.mean(air_c)) if oven_c is None else oven_c, bus_v)),
            device_c,
            self._rate(device_c, device_v),
            self._rate(air_c, 0.0),
            np.frombuffer(sample.bias_checks or bytes(len(self._positions)), np.uint8),
        )

    def _air_c(self, sample: Sample) -> float | Row | None:
        """At each position: between the board's thermometers if there are any, or else the oven's reading."""
        board_c = np.frombuffer(sample.board or b"", "<f4")
        is_good = believable(board_c.tolist(), sample.temperature_c)
        if not any(is_good):
            return sample.temperature_c
        air_c: Row = np.interp(self._positions, self._places(len(board_c))[is_good], board_c[is_good])
        return air_c

    def _rate(self, temperature_c: float | Row, voltage_v: float | Row) -> Row:
        """The plan's factor at the profile, and Eyring's law around it."""
        profile, use = self._settings.profile, self._settings.use
        inverse_k = 1 / (profile.temperature_c + ZERO_CELSIUS_K) - 1 / (temperature_c + ZERO_CELSIUS_K)
        exponent = use.ea_ev / BOLTZMANN_EV_PER_K * inverse_k + use.beta_per_v * (voltage_v - profile.bias_v)
        rate: Row = self._profile_factor * np.exp(exponent)
        return rate

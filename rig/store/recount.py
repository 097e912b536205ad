"""Counts a whole journal again, with every correction that it holds."""

import math
from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from rig.recipe.settings import Settings
from rig.records import Event, Readout, Sample, Trip
from rig.store.hours import HourCount, carried_hours
from rig.store.journal_reader import JournalReader

_BLOCK_SAMPLES = 2048

_Dated = TypeVar("_Dated", Event, Readout, Trip)


@dataclass
class Recount:
    count: HourCount
    corrected_from_utc: float
    """Infinity if the journal holds no correction."""
    at_readouts: list[list[float]] = field(default_factory=list)
    """Each device's equivalent hours."""
    # By sample:
    times_utc: "array[float]" = field(default_factory=lambda: array("d"))
    stress_hours: "array[float]" = field(default_factory=lambda: array("d"))
    equivalent_hours: "array[float]" = field(default_factory=lambda: array("d"))

    def dated(self, records: Sequence[_Dated]) -> list[_Dated]:
        """With corrected stress hours. The journal keeps those that were believed at the time."""
        return [
            replace(each, stress_hours=self._stress_hours_at(each.time_utc))
            if each.time_utc > self.corrected_from_utc
            else each
            for each in records
        ]

    def _stress_hours_at(self, time_utc: float) -> float:
        samples = bisect_right(self.times_utc, time_utc)
        return self.stress_hours[samples - 1] if samples else 0.0

    def readouts(self, stored: Sequence[Readout]) -> list[Readout]:
        """With each device's corrected equivalent hours too."""
        return [
            replace(readout, equivalent_hours=hours)
            if readout.time_utc > self.corrected_from_utc
            else readout
            for readout, hours in zip(self.dated(stored), self.at_readouts, strict=True)
        ]


def corrected(sample: Sample, corrections: Sequence[Event]) -> Sample:
    """A correction withdraws the oven's reading, or the bias, from the samples of a stretch of time."""
    for correction in corrections:
        if correction.detail["from_utc"] < sample.time_utc <= correction.detail["to_utc"]:
            if correction.detail["reading"] == "temperature":
                sample = sample._replace(temperature_c=None)
            else:
                sample = sample._replace(voltage_v=0.0, channels=None)
    return sample


def fold(
    count: HourCount,
    samples: Iterable[Sample],
    trips: Sequence[Trip],
    readouts: Sequence[Readout],
    corrections: Sequence[Event],
) -> Recount:
    result = Recount(count, min((each.detail["from_utc"] for each in corrections), default=math.inf))
    # At the same instant, a sample comes first, then a trip, then a read-out.
    marks: list[Trip | Readout] = [*trips, *readouts]
    waiting = deque(sorted(marks, key=lambda mark: mark.time_utc))

    def add_marks(before_utc: float) -> None:
        while waiting and waiting[0].time_utc < before_utc:
            if isinstance(mark := waiting.popleft(), Trip):
                count.add_trip(mark)
            else:
                count.add_readout(mark.was_read)
                result.at_readouts.append(count.hours.equivalent.tolist())

    for sample in samples:
        add_marks(sample.time_utc)
        is_carried = sample.longest_interval_s is None  # An earlier release has counted it.
        if not is_carried:
            count.add_sample(corrected(sample, corrections))
        result.times_utc.append(sample.time_utc)
        result.stress_hours.append(sample.stress_hours if is_carried else count.hours.lot_stress)
        result.equivalent_hours.append(sample.equivalent_hours if is_carried else count.hours.lot_equivalent)
    add_marks(math.inf)
    return result


def recount(journal: JournalReader, meanwhile: Callable[[], object] = bool) -> Recount:
    """`meanwhile` is called several times a second, since a long run takes a few seconds to count."""
    settings, state = Settings.model_validate(journal.header().settings), journal.state()

    def samples() -> Iterator[Sample]:
        for start in range(1, journal.sample_count() + 1, _BLOCK_SAMPLES):
            meanwhile()
            yield from journal.samples(range(start, start + _BLOCK_SAMPLES))

    count = HourCount(settings, carried_hours(state, settings.devices.count))
    count.add_empty(state.found_empty)
    corrections = [event for event in journal.events() if event.kind == "correction"]
    return fold(count, samples(), state.trips, journal.readouts(), corrections)

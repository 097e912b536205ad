"""Counting a whole journal again. An hour at stress is 10 equivalent hours, or 5 with no bias."""

import math
from contextlib import closing

import pytest
from pytest import approx

from rig.records import Column, Event, Readout, RunState, Trip
from rig.store.journal import Journal
from rig.store.journal_reader import read_journal
from rig.store.recount import corrected, fold, recount
from tests.rig.safety.fakes import new_journal
from tests.rig.store.counting import VERIFIED, new_count, round_settings, sample, utc

ALL = [VERIFIED] * 3
FOUR_HOURS = [sample(hour, ALL) for hour in range(5)]
BELIEVED = 99.0


def withdrawn(reading, from_hour, to_hour):
    """The reading's name is a new string, as one from a journal is."""
    return {"reading": reading.encode().decode(), "from_utc": utc(from_hour), "to_utc": utc(to_hour)}


def correction(*span):
    return Event(1, 0.0, 0.0, "correction", "", "", withdrawn(*span))


def trip(hour, position=1, cause="short"):
    return Trip(position, cause, utc(hour), BELIEVED, BELIEVED)


def readout(hour):
    read = Column([0.5] * 3, [0] * 3)
    return Readout("hot", utc(hour), BELIEVED, 135.0, None, [BELIEVED] * 3, read, read, read, [], [])


def folded(samples=FOUR_HOURS, trips=(), readout_hours=(-1,), corrections=()):
    return fold(new_count(round_settings()), samples, trips, list(map(readout, readout_hours)), corrections)


@pytest.mark.parametrize(("hour", "is_covered"), [(0, False), (1, False), (2, True), (3, True), (4, False)])
def test_a_correction_covers_the_samples_after_its_start_up_to_its_end(hour, is_covered):
    expected = sample(hour, temperature_c=None) if is_covered else sample(hour)
    assert corrected(sample(hour), [correction("temperature", 1, 3)]) == expected


def test_a_withdrawn_bias_counts_as_no_voltage():
    assert corrected(sample(2), [correction("bias", 1, 3)]) == sample(2, voltage_v=0.0)


def test_a_withdrawn_bias_is_withdrawn_from_every_channel_too():
    assert corrected(sample(2, channels=bytes(12)), [correction("bias", 1, 3)]) == sample(2, voltage_v=0.0)


def test_every_correction_applies():
    corrections = [correction("bias", 5, 6), correction("bias", 1, 3), correction("temperature", 0, 2)]
    assert corrected(sample(2), corrections) == sample(2, voltage_v=0.0, temperature_c=None)


def test_the_fold_gives_the_lots_hours_at_every_sample():
    result = folded()
    assert list(result.times_utc) == [utc(hour) for hour in range(5)]
    assert list(result.stress_hours) == [0, 1, 2, 3, 4]
    assert list(result.equivalent_hours) == approx([0, 10, 20, 30, 40])
    assert result.corrected_from_utc == math.inf


@pytest.mark.parametrize(("reading", "equivalent"), [("temperature", 20), ("bias", 35)])
def test_a_correction_takes_back_the_intervals_around_its_samples(reading, equivalent):
    result = folded(corrections=[correction(reading, 1, 2)])
    assert list(result.stress_hours) == [0, 1, 1, 1, 2]
    assert result.count.hours.stress.tolist() == [2] * 3
    assert result.equivalent_hours[-1] == approx(equivalent)  # Without the bias: 10 + 7.5 + 7.5 + 10


def test_the_hours_are_corrected_from_the_start_of_the_earliest_correction():
    result = folded(corrections=[correction("bias", 3, 4), correction("bias", 1, 2)])
    assert result.corrected_from_utc == utc(1)


def test_trips_and_readouts_take_effect_in_the_order_of_their_times():
    result = folded(trips=[trip(2.5, 1), trip(1.5, 2)], readout_hours=[-1, 3.5, 9])
    assert result.at_readouts == [[0, 0, 0], approx([20, 10, 30]), approx([20, 10, 40])]


def test_at_one_instant_the_sample_comes_first_then_the_trip_and_then_the_readout():
    unchecked = [sample(0, ALL), sample(1, ALL), sample(2)]
    result = folded(unchecked, trips=[trip(2, 1, "open"), trip(2, 2)], readout_hours=[-1, 2])
    assert result.at_readouts[1] == approx([0, 20, 20])


def test_samples_of_an_earlier_release_keep_their_hours_and_are_not_counted_again():
    old = [
        sample(hour, ALL, longest_interval_s=None, stress_hours=7.0 + hour, equivalent_hours=70.0 + hour)
        for hour in (0, 1)
    ]
    result = folded([*old, sample(2, ALL), sample(3, ALL)])
    assert list(result.stress_hours) == [7, 8, 0, 1]  # This count was given nothing to carry.
    assert list(result.equivalent_hours) == approx([70, 71, 0, 10])


def test_records_after_a_corrections_start_get_the_hours_of_the_last_sample_before_them():
    samples = [sample(hour, ALL) for hour in range(8)]  # Corrected, they have 0, 1, 1, 1, 2, 3, 4 and 5 h.
    result = folded(samples, corrections=[correction("temperature", 1, 2)])
    dated = result.dated([trip(hour) for hour in (0.5, 1, 1.5, 4, 4.5, 5.5, 6.5, 9)])
    assert [each.stress_hours for each in dated] == [BELIEVED, BELIEVED, 1, 2, 2, 3, 4, 5]


def test_without_a_correction_every_record_keeps_its_hours():
    result = folded(readout_hours=[2])
    assert (result.dated([trip(3)]), result.readouts([readout(2)])) == ([trip(3)], [readout(2)])


def test_a_record_from_before_the_first_sample_keeps_its_hours():
    result = folded(corrections=[correction("temperature", -1, 0)])
    started = Event(1, utc(-0.5), 0.0, "phase", "", "Starting.", {})
    assert result.dated([started]) == [started]


def test_readouts_after_a_corrections_start_get_each_devices_corrected_hours():
    result = folded(readout_hours=[-1, 1, 4], corrections=[correction("temperature", 1, 2)])
    first, second, last = result.readouts([readout(-1), readout(1), readout(4)])
    assert (first, second) == (readout(-1), readout(1))
    assert (last.stress_hours, last.equivalent_hours) == (2, approx([20] * 3))


def test_readouts_that_the_fold_did_not_see_are_refused():
    with pytest.raises(ValueError, match="shorter"):
        folded().readouts([readout(-1), readout(2)])


def recounted(folder, state, samples, events=(), **options):
    new_journal(folder, round_settings(), state)
    with closing(Journal(folder, state, lambda: 0.0, bench=dict)) as journal:  # A bench groups the commits.
        journal.readout(readout(-1))
        for each in samples:
            journal.sample(each)
        for kind, detail in events:
            journal.event(kind, "", **detail)
        journal.commit()
    with read_journal(folder) as reader:
        return recount(reader, **options)


def test_a_journal_is_counted_with_its_carried_hours_trips_empty_positions_and_corrections(tmp_path):
    carried = new_count(round_settings()).hours
    carried.lot_stress = 100.0
    state = RunState(0.0, carried_hours=carried.to_bytes(), trips=[trip(1.5)], found_empty=[3])
    events = [("abort", {}), ("correction", withdrawn("temperature", 3, 4)), ("gap", {})]
    hours = recounted(tmp_path, state, FOUR_HOURS, events).count.hours
    assert (hours.lot_stress, hours.stress.tolist()) == (103, [1, 3, 0])
    assert hours.equivalent == approx([10, 30, 0])


@pytest.mark.parametrize(("count", "calls"), [(0, 0), (1, 1), (2048, 1), (2049, 2)])
def test_every_sample_is_read_once_in_blocks_with_other_work_between(tmp_path, count, calls):
    called = []
    samples = [sample(turn, longest_interval_s=None) for turn in range(count)]
    result = recounted(tmp_path, RunState(0.0), samples, meanwhile=lambda: called.append(True))
    assert (list(result.times_utc), len(called)) == ([each.time_utc for each in samples], calls)

"""Which readings of a read-out are believed. Voltages are in millivolts, since the rules have no unit."""

import math

import pytest

from analysis.sources.run_format import Reading
from drivers import PulseReading
from rig.records import Closing
from rig.safety.readout_rules import (
    agreeing,
    conducts,
    failure,
    is_too_many,
    many_failed,
    needs_a_look,
    probed,
    reading_status,
    scatter_v,
    select_stays_closed,
    undelivered,
    unlikely,
)
from tests.rig.short_runs import short_config


@pytest.mark.parametrize(
    ("findings", "found"),
    [
        (["open"] * 3, "open"),
        (["short"] * 4, "short"),
        (["open"] * 2, None),
        ([], None),
        (["open", "open", "open", None], None),
        (["open", "short", "open"], None),
        ([None] * 3, None),
    ],
)
def test_a_device_has_failed_only_if_three_or_more_closings_all_find_the_same(findings, found):
    assert failure(findings) == found


@pytest.mark.parametrize(
    ("failed", "connected", "too_many"),
    [
        (9, 100, False),
        (10, 100, True),
        (11, 100, True),
        (4, 9, False),
        (4, 8, True),
        (4, 7, True),
        (5, 11, False),
        (3, 4, False),
        (2, 4, False),
        (3, 3, True),
        (0, 1, False),
    ],
)
def test_ten_failures_or_four_that_make_half_the_lot_or_all_of_it_are_too_many(failed, connected, too_many):
    assert is_too_many(failed, connected) == too_many


def test_the_scatter_comes_from_each_devices_first_two_closings():
    repeats = [[600, 603], [705, 700, 9999], [7, 0], [600], []]
    assert scatter_v(repeats) == pytest.approx(math.sqrt(83 / 6))  # (9 + 25 + 49) / 3 / 2


def test_two_pairs_give_no_scatter():
    assert scatter_v([[600], [600, 800], [600, 610]]) is None


@pytest.mark.parametrize(("gap", "variance"), [(66.7, (300 + 66.7**2) / 8), (66.8, 300 / 6)])
def test_a_bad_contact_is_left_out_of_the_scatter(gap, variance):
    repeats = [[600, 610]] * 3 + [[600, 600 + gap]]  # 4.5 × 1.4826 × 10 = 66.717
    assert scatter_v(repeats) == pytest.approx(math.sqrt(variance))


def test_closings_that_repeat_exactly_have_no_scatter():
    assert scatter_v([[600, 600]] * 4) == 0


@pytest.mark.parametrize(("second", "agree"), [(663.6, [True, True]), (663.7, None)])
def test_two_readings_agree_within_four_and_a_half_deviations_of_their_difference(second, agree):
    assert agreeing([600, second], 10) == agree  # 4.5 × √2 × 10 = 63.64


@pytest.mark.parametrize(
    ("values", "agree"), [([648, 600], [True, True]), ([648.1, 600], None), ([-600, -553], [True, True])]
)
def test_two_readings_always_agree_within_8_percent_of_the_lower(values, agree):
    assert agreeing(values, 0) == agree


@pytest.mark.parametrize(("first", "is_kept"), [(695.4, True), (695.5, False), (504.6, True), (504.5, False)])
def test_among_three_a_reading_is_set_aside_only_half_as_far_out_again(first, is_kept):
    assert agreeing([first, 600, 600], 10) == [is_kept, True, True]  # 1.5 × 63.64 = 95.46


@pytest.mark.parametrize(
    ("values", "agree"),
    [
        ([600], [True]),
        ([300, 600, 900], None),
        ([600, 610, 800, 810], None),
        ([100, 590, 600, 610], [False, True, True, True]),
        ([900, 100, 600, 610, 200], None),
        ([900, 590, 600, 610, 200], [False, True, True, True, False]),
        ([100, 200, 300, 600, 600, 600, 600], [False] * 3 + [True] * 4),
        ([600, 600, 600, 600, 800, 900, 990], [True] * 4 + [False] * 3),
        ([600, 600, 600, 800, 900, 990], None),
    ],
)
def test_more_than_half_of_the_readings_must_agree_with_the_middle_one(values, agree):
    assert agreeing(values, 10) == agree


def test_a_change_is_unlikely_four_deviations_from_its_lots():
    changes = {1: 100, 2: 100, 3: 100, 4: 156.5, 5: 156.6, 6: 43.5, 7: 43.4}  # 4 × √2 × 10 = 56.57
    assert unlikely(changes, 10) == {5, 7}


def test_three_devices_that_move_alike_are_not_unlikely_even_with_no_scatter():
    assert unlikely({1: 100, 2: 100, 3: 100}, 0) == set()


def test_a_position_with_no_earlier_readout_is_unlikely_and_no_part_of_the_lot():
    assert unlikely({1: 100, 2: 100, 3: math.nan}, 10) == {1, 2, 3}


def test_with_fewer_than_three_devices_each_is_compared_with_no_change():
    assert unlikely({1: 56.6, 2: -56.6}, 10) == {1, 2}
    assert unlikely({1: 56.5}, 10) == set()


@pytest.mark.parametrize(
    ("found_a", "asked_a", "expected"),
    [
        ((0.4, None), (8.0, 4.0), False),
        ((0.401, None), (8.0, 4.0), True),
        ((0.0, 0.2), (8.0, 4.0), False),
        ((0.0, 0.201), (8.0, 4.0), True),
        ((0.0, 0.0049), (8.0, 0.0), False),
        ((0.0, 0.0051), (8.0, 0.0), True),
    ],
)
def test_a_pulse_finds_something_if_a_twentieth_of_either_current_flows(found_a, asked_a, expected):
    assert conducts(PulseReading(5.0, found_a[0], True, found_a[1]), *asked_a) == expected


@pytest.mark.parametrize(
    ("blocks_without_base", "collector_a", "base_a", "found"),
    [
        (False, 0.1, 0.1, "short"),
        (True, 0.1, 0.1, None),
        (True, 0.0051, 0.0, None),
        (True, 0.0049, 0.0051, "open"),
        (True, 0.0049, None, "open"),
        (True, 0.0049, 0.0049, "empty"),
    ],
)
def test_probes_of_100_ma_tell_a_short_an_open_device_and_an_empty_socket(
    blocks_without_base, collector_a, base_a, found
):
    without_base = PulseReading(5.0, 0.0, blocks_without_base, 0.0)
    assert probed(without_base, PulseReading(0.1, collector_a, False, base_a)) == found


@pytest.mark.parametrize(
    ("collector_a", "base_a", "limited", "status"),
    [
        (7.2, 3.4, False, Reading.OK),
        (6.8, None, False, Reading.OK),
        (6.78, 3.5, False, Reading.WRONG_CURRENT),
        (7.22, 3.5, False, Reading.WRONG_CURRENT),
        (7.0, 3.61, False, Reading.WRONG_CURRENT),
        (3.0, 3.39, True, Reading.WRONG_CURRENT),
        (3.0, 3.5, True, Reading.NOT_SATURATED),
    ],
)
def test_a_reading_is_good_only_with_both_currents_within_3_percent(collector_a, base_a, limited, status):
    assert reading_status(PulseReading(0.6, collector_a, limited, base_a), 7.0, 3.5) == status


def test_the_base_current_of_a_pulse_that_has_none_is_not_judged():
    assert reading_status(PulseReading(3.5, 7.0, False, 0.001), 7.0, 0.0) == Reading.OK


def test_a_select_relay_is_given_2_s_and_two_pulses_to_open():
    assert select_stays_closed(2.5, rest_s=0.25, last_selected=7) is None
    welded = select_stays_closed(2.51, rest_s=0.25, last_selected=7)
    assert welded.cause == "welded_select" and "that of position 7." in welded.reason
    assert "position" not in select_stays_closed(9.0, rest_s=0.25, last_selected=0).reason


@pytest.mark.parametrize(
    ("odd", "asked_about", "expected"),
    [([1, 2, 3, 4], [], True), ([1, 2, 3], [], False), ([1, 2, 3, 4], [1, 2, 3, 4], False)],
)
def test_the_operator_is_called_once_for_the_same_positions(odd, asked_about, expected):
    assert needs_a_look(odd, asked_about, connected=6) == expected
    assert not needs_a_look(odd, range(1, 7), connected=6)


def test_many_failures_and_missing_currents_are_told_with_their_positions():
    assert many_failed([1, 2, 3, 6]).reason.startswith(
        "4 devices read open or shorted at once: positions 1 to 3, 6."
    )
    readouts = short_config().settings.readouts
    assert undelivered(readouts, [2], Closing(2, 5.0, 3.0, 3.5, 0)) == (
        "The pulser did not deliver 7 A and 3.5 A at position 2, but for instance 3.00 A and 3.50 A at 5.0 V."
    )
    assert undelivered(readouts, [2], Closing(2, 5.0, 3.0, None, 0)).endswith("instance 3.00 A at 5.0 V.")

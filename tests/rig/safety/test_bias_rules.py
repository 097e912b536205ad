"""Bias verification. The comparisons have no unit, so most tests use small whole numbers as currents."""

from math import nan

import numpy as np
import pytest

from rig.safety.bias_rules import (
    Background,
    Floors,
    board_is_dead,
    check,
    dead_board_is_accepted,
    floors,
    lot_medians_a,
    no_device_reading_a,
)
from tests.rig.safety.edges import LIMITS, just_above, just_below

NOT_CHECKED, VERIFIED, UNPROVEN, NO_CURRENT = range(4)


def floors_na(lot_total_a=0.0, **background):
    """Two channels with zeros of 4 and -7 nA and 3 nA of noise, so they are unsure by 19 and 22 nA."""
    found = floors(Background(np.array([4e-9, -7e-9]), 3e-9, **background), lot_total_a, LIMITS)
    return pytest.approx(found.nothing_a * 1e9), pytest.approx(found.verified_a * 1e9)


def test_the_floors_add_the_best_and_the_worst_insulation_to_the_zero_and_the_noise():
    assert floors_na() == ([29, 32], [144, 147])  # 500 V / 50 GΩ = 10 nA; 500 V / 4 GΩ = 125 nA


def test_the_lots_current_in_the_return_wire_raises_the_floor_of_verification():
    assert floors_na(lot_total_a=4e-3) == ([29, 32], [644, 647])  # 4 mA × 0.1 Ω / 800 Ω = 500 nA


@pytest.mark.parametrize(
    ("no_device_a", "expected"), [(30e-9, ([79, 82], [144, 147])), (300e-9, ([619, 622], [619, 622]))]
)
def test_a_position_must_carry_twice_what_one_with_no_device_does(no_device_a, expected):
    assert floors_na(no_device_a=no_device_a) == expected


def test_an_empty_socket_under_bias_replaces_the_assumed_insulation_and_return_wire():
    assert floors_na(4e-3, no_device_a=30e-9, includes_socket=True) == ([79, 82], [79, 82])


@pytest.mark.parametrize(
    ("references", "reading"),
    [([5, -3, 4], 3), ([nan, 4], 4), ([8], 8), ([just_above(8)], None), ([-9], None), ([], None)],
)
def test_the_reference_is_the_lowest_that_is_within_a_tenth_of_the_lots_median(references, reading):
    assert no_device_reading_a(np.array(references, float), np.array([1.0, 80, 900]), LIMITS) == reading


@pytest.mark.parametrize(("reference_a", "reading_a"), [(4.99e-6, 4.99e-6), (5.01e-6, None)])
def test_a_reference_may_leak_as_much_as_a_very_poor_board_whatever_the_lot_does(reference_a, reading_a):
    assert no_device_reading_a(np.array([reference_a]), np.zeros(3), LIMITS) == reading_a  # 500 V / 100 MΩ


@pytest.mark.parametrize(
    ("dead_board_a", "expected"),
    [(4e-9, ([29, 32], [144, 147])), (30e-9, ([79, 82], [144, 147])), (300e-9, ([144, 147], [619, 622]))],
)
def test_what_a_dead_board_read_is_never_verified_but_counts_as_nothing_only_if_insulation_explains_it(
    dead_board_a, expected
):
    assert floors_na(dead_board_a=dead_board_a) == expected


def medians(currents, lots=None):
    lots = [np.array(lot) for lot in lots or [range(len(currents))]]
    return lot_medians_a(np.array(currents, float), np.full(len(currents), 10.0), lots).tolist()


@pytest.mark.parametrize(
    ("currents", "median"),
    [
        ([50, 20], 20),
        ([50, 20, 30], 30),
        ([50, 20, 30, 40], 30),
        ([50, 20, 30, 40, 60, 70, 80], 50),
        ([50, 20, 30, 10, 10, 1, nan], 30),
        ([50, 10], 0),
    ],
)
def test_a_lots_level_is_the_lower_median_of_at_least_two_above_the_floor(currents, median):
    assert medians(currents) == [median] * len(currents)


@pytest.mark.parametrize(("others", "median"), [([1] * 9, 30), ([1] * 10, 0), ([1] * 9 + [nan] * 20, 30)])
def test_a_quarter_of_those_read_must_be_above_the_floor_to_stand_for_the_lot(others, median):
    assert medians([20, 30, 40, *others])[0] == median


def test_each_lot_has_its_own_median():
    assert medians([20, 500, 30, 600, 99], lots=[[0, 2], [1, 3]]) == [20, 500, 20, 500, 0]


def checked(current, usual=0.0, before=NOT_CHECKED, lot=nan, lot_usual=0.0, lost_share=0.125, **more):
    """The result for one device, beside four others. It takes 10 to verify, and 3 may be nothing at all."""
    codes = check(
        np.array([current, *[lot] * 4], float),
        np.array([usual, *[lot_usual] * 4], float),
        np.array([before, *[VERIFIED] * 4], np.uint8),
        Floors(np.full(5, 3.0), np.full(5, 10.0)),
        [np.arange(5)],
        lost_share,
        **more,
    )
    assert codes.dtype == np.uint8
    return codes[0]


@pytest.mark.parametrize("before", [NOT_CHECKED, VERIFIED])
@pytest.mark.parametrize(("current", "code"), [(just_above(10), VERIFIED), (10, UNPROVEN), (0, UNPROVEN)])
def test_a_current_is_verified_only_above_the_floor(current, code, before):
    assert checked(current, before=before) == code


@pytest.mark.parametrize("before", [UNPROVEN, NO_CURRENT])
@pytest.mark.parametrize(("current", "code"), [(just_above(13), VERIFIED), (13, UNPROVEN)])
def test_a_position_that_failed_a_check_needs_three_tenths_more_than_the_floor(current, code, before):
    assert checked(current, before=before) == code


@pytest.mark.parametrize(
    ("current", "usual", "lot", "in_surge", "code"),
    [
        (2, 40, 2, False, NO_CURRENT),
        (2, 40, 2, True, UNPROVEN),  # The lot fell 20-fold too.
        (2, 479, 2, True, UNPROVEN),  # 479 / 30 × 0.125 is just under 2.
        (2, 481, 2, True, NO_CURRENT),
        (2, 17, 17, True, NO_CURRENT),  # The lot stayed.
        (2, 15, 30, True, UNPROVEN),  # A rise of the lot makes no fall of the device.
    ],
)
def test_in_the_surge_a_fall_is_excused_as_far_as_the_lot_shares_it(current, usual, lot, in_surge, code):
    assert checked(current, usual, VERIFIED, lot=lot, lot_usual=usual, in_surge=in_surge) == code


@pytest.mark.parametrize(
    ("current", "highest", "expects_leakage", "code"),
    [
        (3, 301, True, NO_CURRENT),  # 3 + 3 is under 2 % of 301.
        (3, 300, True, UNPROVEN),
        (3, 301, False, UNPROVEN),
        (just_above(3), 1e4, True, UNPROVEN),
    ],
)
def test_where_leakage_is_expected_one_device_shows_that_the_others_have_no_current(
    current, highest, expects_leakage, code
):
    floor = Floors(np.full(3, 3.0), np.full(3, 10.0))
    nothing_known = np.zeros(3), np.zeros(3, np.uint8)
    currents = np.array([current, highest, nan])
    lots = [np.arange(3)]
    assert check(currents, *nothing_known, floor, lots, 0.1, False, lots * expects_leakage)[0] == code


def test_a_device_at_another_voltage_shows_nothing_of_the_kind():
    floor, groups = Floors(np.full(2, 3.0), np.full(2, 10.0)), [np.array([0]), np.array([1])]
    codes = check(np.array([0.0, 1e4]), np.zeros(2), np.zeros(2, np.uint8), floor, groups, 0.1, False, groups)
    assert codes.tolist() == [UNPROVEN, VERIFIED]


@pytest.mark.parametrize("before", [VERIFIED, NO_CURRENT])
def test_a_position_that_was_not_read_is_not_checked(before):
    assert checked(nan, usual=100, before=before, lot=100) == NOT_CHECKED


@pytest.mark.parametrize("level", [{"lot": 1000}, {"lot_usual": 1000}, {"lot": 50, "lot_usual": 1000}])
@pytest.mark.parametrize(
    ("current", "code"), [(20.01, VERIFIED), (20, UNPROVEN), (17, UNPROVEN), (16.99, NO_CURRENT)]
)
def test_at_the_first_check_a_fiftieth_of_the_lots_present_or_usual_current_is_not_a_devices(
    current, code, level
):
    assert checked(current, **level) == code  # 1000 / 50 = 20. It has none if 3 more would not reach that.


@pytest.mark.parametrize("before", [VERIFIED, UNPROVEN])
def test_later_a_tiny_share_of_the_lot_is_only_unproven_unless_it_has_fallen(before):
    assert checked(12, usual=12, before=before, lot=1000) == UNPROVEN


@pytest.mark.parametrize(("usual", "code"), [(0, UNPROVEN), (4, NO_CURRENT)])
def test_a_reading_below_zero_is_a_fall_only_for_a_device_that_had_a_current(usual, code):
    assert checked(-50, usual, before=UNPROVEN) == code


@pytest.mark.parametrize(("lot", "code"), [(150, UNPROVEN), (151, NO_CURRENT)])
def test_a_reading_below_zero_is_no_more_evidence_than_zero_at_the_first_check(lot, code):
    assert checked(-50, lot=lot) == code  # 150 / 50 = 3


@pytest.mark.parametrize(("current", "code"), [(just_below(2), NO_CURRENT), (2, UNPROVEN), (2.5, UNPROVEN)])
def test_a_current_has_fallen_below_its_share_of_the_usual(current, code):
    assert checked(current, usual=16, before=VERIFIED) == code  # 16 / 8 = 2


@pytest.mark.parametrize("past", [{"usual": 8000, "before": VERIFIED}, {"before": NO_CURRENT}], ids=str)
@pytest.mark.parametrize(
    ("lot", "open_up_to"),
    [
        ({}, 3),  # What an empty board reads
        ({"lot_usual": 40}, 5),  # An eighth of the lot
        ({"lot_usual": 1000, "lost_share": 1 / 64}, 20),  # A fiftieth of the lot
    ],
)
def test_a_current_is_lost_and_stays_lost_while_it_looks_open(lot, open_up_to, past):
    found = [checked(current, **past, **lot) for current in (0, open_up_to, open_up_to + 0.01)]
    assert found == [NO_CURRENT, NO_CURRENT, VERIFIED if open_up_to > 10 else UNPROVEN]


@pytest.mark.parametrize(("current", "code"), [(13, NO_CURRENT), (just_above(13), VERIFIED)])
def test_a_position_without_current_is_verified_again_well_above_the_floor(current, code):
    assert checked(current, before=NO_CURRENT, lot=400) == code


@pytest.mark.parametrize(("current", "code"), [(just_below(50), NO_CURRENT), (50, VERIFIED), (60, VERIFIED)])
def test_a_current_over_the_floor_is_lost_only_if_it_also_falls_far_below_its_lot(current, code):
    assert checked(current, usual=800, before=VERIFIED, lot=400) == code  # 400 / 8 = 50


def test_a_device_that_always_leaked_little_is_not_lost():
    assert checked(30, usual=30, before=VERIFIED, lot=400) == VERIFIED


def test_a_whole_lot_that_falls_but_stays_clear_of_the_floor_is_verified():
    assert checked(50, usual=800, before=VERIFIED, lot=50, lot_usual=800) == VERIFIED


def is_dead(codes, shows=(False, False), was_verified=(False, False), expects=False):
    return board_is_dead(np.array(codes, np.uint8), np.array(shows), np.array(was_verified), expects)


def test_a_board_is_not_judged_until_every_position_is_checked():
    assert not is_dead([NO_CURRENT, NOT_CHECKED], was_verified=(True, True), expects=True)


def test_a_board_on_which_every_position_has_lost_its_current_is_dead():
    assert is_dead([NO_CURRENT, NO_CURRENT], shows=(True, True))


@pytest.mark.parametrize("expects", [True, False])
def test_a_board_that_never_showed_a_current_is_dead_only_if_leakage_is_expected(expects):
    assert is_dead([UNPROVEN, UNPROVEN], expects=expects) == expects


@pytest.mark.parametrize(("was_verified", "dead"), [((True, False), True), ((False, True), False)])
def test_a_silent_board_is_dead_if_a_verified_current_has_vanished(was_verified, dead):
    assert is_dead([NO_CURRENT, UNPROVEN], was_verified=was_verified) == dead


@pytest.mark.parametrize(("others", "dead"), [(3, True), (4, False)])
def test_a_few_leaks_that_end_in_a_low_leakage_lot_are_no_dead_board(others, dead):
    codes, was_verified = [NO_CURRENT] + [UNPROVEN] * others, [True] + [False] * others
    assert is_dead(codes, [False] * (others + 1), was_verified) == dead


@pytest.mark.parametrize("code", [VERIFIED, UNPROVEN])
def test_one_position_with_a_current_shows_that_the_board_is_live(code):
    assert not is_dead([NO_CURRENT, code], shows=(False, True), was_verified=(True, True), expects=True)


@pytest.mark.parametrize(
    ("other", "expects", "resumed", "accepted"),
    [
        (NO_CURRENT, False, True, True),
        (VERIFIED, False, True, False),
        (NO_CURRENT, True, True, False),
        (NO_CURRENT, False, False, False),
    ],
)
def test_only_a_resume_of_a_wholly_dead_board_that_need_not_leak_accepts_it(
    other, expects, resumed, accepted
):
    assert dead_board_is_accepted(np.array([NO_CURRENT, other], np.uint8), expects, resumed) == accepted


@pytest.mark.parametrize(
    ("read_a", "has_short", "believed_a"), [(9e-6, False, None), (9e-6, True, 9e-6), (3e-3, True, None)]
)
def test_a_short_explains_a_high_reading_of_an_empty_position(read_a, has_short, believed_a):
    assert no_device_reading_a(np.array([read_a]), np.full(3, 8e-6), LIMITS, has_short) == believed_a


def test_the_surge_excuses_no_lots_fall_while_another_lot_stays():
    currents, floor = np.array([40.0] * 3 + [2.0] * 3), Floors(np.full(6, 3.0), np.full(6, 10.0))
    lots = [np.arange(3), np.arange(3, 6)]
    codes = check(currents, np.full(6, 40.0), np.full(6, VERIFIED, np.uint8), floor, lots, 0.1, in_surge=True)
    assert codes.tolist() == [VERIFIED] * 3 + [NO_CURRENT] * 3


@pytest.mark.parametrize(("return_ohm", "return_a"), [(None, 1e-6), (0.004, 0.08e-6), (0.4, 8e-6)])
def test_twice_the_measured_return_replaces_the_assumed_one(return_ohm, return_a):
    found = floors(Background(np.zeros(1), 0.0, return_ohm=return_ohm), 8e-3, LIMITS)  # Through 800 Ω.
    assert found.verified_a == pytest.approx([500 / 4e9 + return_a])

"""Bias verification on boards with several lots, unequal sense resistors, or none."""

from dataclasses import replace

import numpy as np
import pytest

from rig.safety.bias_rules import Background, Floors, check, floors
from tests.rig.safety.edges import LIMITS

NOT_CHECKED, VERIFIED, UNPROVEN, NO_CURRENT = range(4)


def test_a_larger_sense_resistor_shows_less_of_the_noise_and_of_the_return_wire():
    found = floors(Background(np.zeros(2), 8e-9, sense_ratio=np.array([1.0, 4.0])), 4e-3, LIMITS)
    assert found.verified_a * 1e9 == pytest.approx([40 + 125 + 500, 10 + 125 + 125])


def test_channels_without_sense_resistors_have_no_error_from_a_return_wire():
    found = floors(Background(np.zeros(1), 0.0), 4e-3, replace(LIMITS, lowest_sense_ohm=0.0))
    assert found.verified_a * 1e9 == pytest.approx([125])  # 500 V / 4 GΩ


def first_code(*lots, before=VERIFIED, **options):
    """Each lot lists its devices as (usual, now) in µA. It takes 10 µA to verify, and 3 µA may be nothing."""
    usual_a, now_a = np.array([device for lot in lots for device in lot]).T / 1e6
    count = len(now_a)
    indexes = np.split(np.arange(count), np.cumsum([len(lot) for lot in lots])[:-1])
    floor = Floors(np.full(count, 3e-6), np.full(count, 10e-6))
    return check(now_a, usual_a, np.full(count, before, np.uint8), floor, indexes, 0.1, **options)[0]


FELL, STAYED, NEVER_VERIFIED = (40, 2), (40, 40), (0, 2)


@pytest.mark.parametrize(
    ("other_lot", "code"),
    [
        ([STAYED] * 4, NO_CURRENT),
        ([STAYED] * 3, NO_CURRENT),
        ([STAYED] * 2, UNPROVEN),
        ([STAYED, STAYED, NEVER_VERIFIED], UNPROVEN),
    ],
)
def test_in_the_surge_only_a_lot_of_three_verified_devices_shows_that_anothers_fall_is_real(other_lot, code):
    assert first_code([FELL] * 6, other_lot, in_surge=True) == code


@pytest.mark.parametrize(("options", "code"), [({"in_surge": True}, UNPROVEN), ({}, NO_CURRENT)])
def test_small_lots_share_the_fall_of_the_whole_board_but_only_in_the_surge(options, code):
    assert first_code([FELL] * 2, [FELL] * 2, **options) == code


@pytest.mark.parametrize(
    ("others_ua", "options", "code"),
    [
        ([1, 1, 5000], {"expected_in": [np.arange(4)]}, NO_CURRENT),
        ([1, 1, 5000], {}, UNPROVEN),
        ([1, 1, 1], {"expected_in": [np.arange(4)]}, UNPROVEN),
        ([50, 50, 5000], {"expected_in": [np.arange(4)]}, UNPROVEN),
    ],
)
def test_a_silent_position_is_compared_with_the_highest_only_if_its_lot_should_leak_and_does_not(
    others_ua, options, code
):
    assert first_code([(0, now_ua) for now_ua in (0, *others_ua)], before=NOT_CHECKED, **options) == code

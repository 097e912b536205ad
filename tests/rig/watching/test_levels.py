"""What is remembered of each device's leakage."""

from math import nan

import numpy as np
from numpy.testing import assert_array_equal

from rig.watching.levels import Levels

STORED = np.array([2e-5, 0.0, 1e-5, nan, 1, 3], "<f8").tobytes()


def test_with_nothing_stored_nothing_is_known():
    levels = Levels.from_bytes(b"", 2)
    assert_array_equal([levels.usual_a, levels.lowest_a, levels.checks], [[0, 0], [nan, nan], [0, 0]])
    assert levels.checks.dtype == np.uint8


def test_the_stored_rows_are_the_usual_current_the_lowest_and_the_last_check():
    levels = Levels.from_bytes(STORED, 2)
    assert_array_equal([levels.usual_a, levels.lowest_a, levels.checks], [[2e-5, 0], [1e-5, nan], [1, 3]])
    assert levels.checks.dtype == np.uint8
    assert levels.to_bytes() == STORED


def test_levels_that_were_read_back_can_be_changed_and_stored_again():
    levels = Levels.from_bytes(STORED, 2)
    levels.usual_a[1], levels.lowest_a[1], levels.checks[1] = 4e-5, 3e-5, 1
    assert np.frombuffer(levels.to_bytes(), "<f8").tolist() == [2e-5, 4e-5, 1e-5, 3e-5, 1, 1]

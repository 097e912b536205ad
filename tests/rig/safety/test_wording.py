"""How currents and lists of positions are written."""

import math

import pytest

from rig.safety.wording import amperes, positions_text


@pytest.mark.parametrize(
    ("current_a", "text"),
    [
        (math.inf, "an overload"),
        (-math.inf, "an overload"),
        (0.5432, "543.2 mA"),
        (0.01, "10.0 mA"),
        (-0.02, "-20.0 mA"),
        (0.0099999, "9999.9 µA"),
        (1e-6, "1.0 µA"),
        (-2.5e-6, "-2.5 µA"),
        (0.9999e-6, "999.9 nA"),
        (-3.2e-9, "-3.2 nA"),
        (-1e-12, "0.0 nA"),
    ],
)
def test_a_current_is_written_in_the_unit_that_suits_its_size(current_a, text):
    assert amperes(current_a) == text


@pytest.mark.parametrize(
    ("positions", "text"),
    [
        ([7], "position 7"),
        ([8, 7], "positions 7, 8"),
        ([7, 8, 9], "positions 7 to 9"),
        ([1, 3, 5], "positions 1, 3, 5"),
        ({72, *range(1, 61)}, "positions 1 to 60, 72"),
        ([2, 3, 10, 11, 12, 13, 20], "positions 2, 3, 10 to 13, 20"),
    ],
)
def test_three_or_more_neighbours_are_written_as_a_range(positions, text):
    assert positions_text(positions) == text

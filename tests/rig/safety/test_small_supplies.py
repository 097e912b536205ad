"""The rules on a bench with a small supply, or with an ammeter for its small currents."""

from dataclasses import replace

import pytest

from drivers import BiasLimits
from rig.recipe.circuit import Position
from rig.safety.bench_rules import limits_match
from rig.safety.device_rules import over_limit
from rig.safety.unscanned_rules import highest_without_scanner_a
from tests.rig.safety.edges import LIMITS, scan


@pytest.mark.parametrize(
    ("bus_v", "supply_a", "limit_a"),
    [
        ((5.0, 10.0), 5e-3, 0.9e-3),  # 90 % of 10 V / 10 kΩ
        ((10.0, 5.0), 15e-3, 1.5e-3),  # A tenth of the supply's limit
        ((100.0, 100.0), 5e-3, 2e-3),  # The leakage limit is lower than that short.
    ],
)
def test_on_a_collapsed_bus_a_device_that_looks_like_a_short_is_above_its_limit(bus_v, supply_a, limit_a):
    collapsed = replace(scan([0.999 * limit_a, 1.001 * limit_a], bus_v=bus_v), current_limited=(True, True))
    (suspect,) = over_limit(collapsed, [], replace(LIMITS, supply_a=supply_a))
    assert (suspect.position, suspect.threshold_a) == (2, pytest.approx(limit_a))


def test_a_low_bus_that_has_not_collapsed_keeps_the_leakage_limit():
    assert over_limit(scan([1e-3], bus_v=(10.0, 10.0)), [], replace(LIMITS, supply_a=5e-3)) == []


@pytest.mark.parametrize(("found_ua", "match"), [(79, False), (81, True), (119, True), (121, False)])
def test_a_small_current_limit_may_be_rounded_by_a_fifth(found_ua, match):
    assert limits_match(BiasLimits(600, 636, found_ua / 1e6), BiasLimits(600, 636, 100e-6)) == match


@pytest.mark.parametrize(
    ("series_ohm", "lot_a", "margin_a"),
    [
        (1e9, 40e-6, 12e-6),  # A quarter of the lot's current, and the 2 µA that an ammeter resolves
        (1e9, 0.0, 2e-6),
        (1e9, 0.1, 5e-3),  # The supply's step
        (1e6, 40e-6, 250e-6),  # Half a short
    ],
)
def test_with_an_ammeter_the_least_margin_is_a_quarter_of_the_lots_current(series_ohm, lot_a, margin_a):
    limits = replace(LIMITS, position=Position(series_ohm, 0.0, None))
    assert highest_without_scanner_a(lot_a, 7, limits, lot_a) == pytest.approx(lot_a + margin_a)

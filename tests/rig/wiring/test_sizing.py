"""Expected values are worked by hand, or come from ngspice runs of the same circuits."""

import pytest

from benchmarks.benches import make_config
from rig.recipe.circuit import Position
from rig.wiring.heating import Heating
from rig.wiring.ratings import ratings_to_buy
from rig.wiring.sizing import bus_with_shorts_v, size

NO_HEAT_SINK = {"self_heating_k_per_w": 30.0, "expected_leakage_ua": 100.0}


def settings_with(limiter_ohm, **wiring):
    return make_config("kt872a", devices=NO_HEAT_SINK, wiring={"limiter_ohm": limiter_ohm, **wiring}).settings


@pytest.mark.parametrize(
    ("figure", "with_10k", "with_100k"),
    [
        ("short_ma", 58.5, 5.94),
        ("limiter_w", 34.2, 3.53),
        ("limiter_over_voltage_w", 38.5, 3.97),
        ("clamp_w", 15 * (0.0585 - 0.015), 0.0),
        ("clamp_sense_open_w", 15 * 0.0585, 0.088),
        ("sense_w", 0.225, 0.0353),
        ("sense_clamp_open_w", 2.98, 0.0353),
        ("largest_fuse_ma", 29.25, 2.97),
        ("shorts_before_sag", 4, 48),
        ("lost_v", 1.1, 10.1),
        ("lost_hours_pct", 0.486, 4.38),
        ("largest_limiter_ohm", 119e3, 119e3),
        ("most_device_w", 585**2 / 40e3, 0.89),  # With 10 kΩ the clamp conducts at half the voltage.
        ("most_device_rise_k", 257, 26.7),
        ("rise_at_limit_k", 34.7, 23.9),
        ("stored_j", 9, 9),
        ("dump_to_60_v_s", 1.14, 1.14),
        ("dump_s", 2.03, 2.03),
        ("bleeder_to_60_v_s", 11.5, 11.5),
        ("bleeder_s", 20.5, 20.5),
        ("dump_w", 36.8, 36.8),
        ("largest_discharge_ohm", 43.4e3, 43.4e3),
        ("return_error_na_per_mohm", 10, 10),
        ("insulation_error_na_at_10_gohm", 60, 60),
        ("largest_lead_ohm", 0.28, 0.28),
    ],
)
def test_figures_at_600_v(figure, with_10k, with_100k):
    found = [getattr(size(settings_with(ohm), has_scanner=True), figure) for ohm in (10e3, 100e3)]
    assert found == pytest.approx([with_10k, with_100k], rel=0.006, abs=1e-9)


def test_self_heating_and_runaway_match_a_transient_simulation():
    low, high = (size(settings_with(ohm), has_scanner=True) for ohm in (10e3, 100e3))
    assert (low.self_heating_k, high.self_heating_k) == pytest.approx((2.0, 1.9), abs=0.06)
    assert low.self_heating_hours_pct == pytest.approx(10, abs=0.5)
    assert 350 < low.runaway_ua < 380
    assert high.can_run_away is False and high.runaway_ua is None
    assert 600 - 101e3 * Heating(600, 101e3, 30).settled_a(400e-6) == pytest.approx(535, abs=1)
    assert Heating(600, 11e3, 30).settled_a(380e-6) is None


def test_runaway_behind_a_small_resistor_is_the_textbook_value():
    runaway = Heating(600, 10, 30).runaway()
    assert (runaway.unheated_a, runaway.reading_a) == pytest.approx((354e-6, 962e-6), rel=0.002)


def test_a_clamped_sense_resistor_does_not_prevent_runaway():
    assert Heating.of(Position(10e3, 100e3, None), 600, 30).runaway() is None
    assert Heating.of(Position(10e3, 100e3, 15.0), 600, 30).runaway() is not None


def test_ratings_have_a_margin_and_are_sizes_that_are_sold():
    low, high = (ratings_to_buy(it, size(it, True)) for it in map(settings_with, (10e3, 100e3)))
    assert (low.limiter_w, low.clamp_w, low.sense_w, high.limiter_w) == (75, 1.5, 0.5, 10)
    assert (low.dump_w, low.bleeder_w, low.working_v, low.relay_v) == (50, 10, 636, 1000)


def test_the_bus_sags_to_what_the_current_limit_allows():
    # 0.3 A = 10 (V − 15) / 10 kΩ + 90 V / 6.011 MΩ + V / 100 kΩ
    assert bus_with_shorts_v(settings_with(10e3), 10) == pytest.approx(307.3, abs=0.1)
    assert bus_with_shorts_v(settings_with(10e3), 4) == 600


def test_each_figure_is_of_the_worst_sense_resistor():
    sizing = size(settings_with(100e3, sense_ohm=[100.0] * 50 + [10e3] * 50), has_scanner=True)
    assert sizing.short_ma == pytest.approx(600 / 100.1)
    assert sizing.clamp_w == pytest.approx(15 * (5.85e-3 - 1.5e-3))
    assert sizing.lost_v == pytest.approx(11)

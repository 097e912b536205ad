"""The edges of the rules for cold tests and for humidity."""

import pytest

from drivers import HumidityReading, OvenReading
from rig.safety.humidity_rules import condensation, dew_point_c, humidity_fault, out_of_band
from rig.safety.oven_rules import oven_fault, too_hot_to_go_on
from tests.rig.safety.edges import cause
from tests.rig.short_runs import short_config


def stressed_at(stress_c, reference_c=25.0):
    return short_config(profile={"temperature_c": stress_c}, readouts={"reference_c": reference_c}).settings


@pytest.mark.parametrize(
    ("stress_c", "reference_c", "setpoint_c", "biased", "limit_c"),
    [
        (-40.0, 25.0, -40.0, True, -35),  # 3 K above the band of ± 2 K
        (-40.0, 25.0, None, True, -35),
        (14.5, 25.0, 14.5, True, 19.5),
        (10.0, 5.0, 10.0, True, 15),
        (15.0, 25.0, 15.0, True, 30),  # This is no cold test.
        (-40.0, 25.0, 25.0, True, 30),  # The chamber is warm on purpose, for a read-out.
        (-40.0, 25.0, -40.0, False, 40),  # A warm room
    ],
)
def test_a_cold_test_has_its_cold_limit_only_under_bias_and_away_from_the_readouts_temperature(
    stress_c, reference_c, setpoint_c, biased, limit_c
):
    settings = stressed_at(stress_c, reference_c)
    readings = [OvenReading(each_c, setpoint_c, True) for each_c in (limit_c, limit_c + 0.1)]
    found = [cause(oven_fault(settings, reading, setpoint_c, biased)) for reading in readings]
    assert found == [None, "over_temperature"]


@pytest.mark.parametrize(("temperature_c", "expected"), [(40.0, None), (40.1, "temperature")])
def test_a_cold_test_may_go_on_from_the_temperature_of_a_warm_room(temperature_c, expected):
    assert cause(too_hot_to_go_on(stressed_at(-40.0), temperature_c)) == expected


def test_the_dew_point_follows_the_magnus_formula():
    # ln 0.5 + 17.625 × 20 / 263.04 = 0.64695, and 243.04 × 0.64695 / (17.625 - 0.64695) = 9.261
    assert dew_point_c(20.0, 50.0) == pytest.approx(9.261, abs=1e-3)


def test_air_that_reads_as_quite_dry_has_the_dew_point_of_a_tenth_of_a_percent():
    assert dew_point_c(20.0, 0.0) == dew_point_c(20.0, 0.1) < dew_point_c(20.0, 0.2)


@pytest.mark.parametrize(("coldest_c", "expected"), [(0.5, None), (0.49, "condensation")])
def test_a_device_exactly_half_a_kelvin_above_the_dew_point_stays_dry(coldest_c, expected):
    assert cause(condensation(100.0, 0.0, coldest_c)) == expected


@pytest.mark.parametrize(
    ("found_pct", "expected"), [(84.5, None), (85.5, None), (84.48, "setpoint"), (85.52, "setpoint")]
)
def test_a_chamber_may_round_its_humidity_to_whole_percent(found_pct, expected):
    assert cause(humidity_fault(HumidityReading(85.0, found_pct), 85.0)) == expected


def test_a_humidity_that_never_arrives_is_told_with_its_minutes_even_without_a_reading():
    reason = out_of_band(None, "below 50 % RH", 10_840.0, 10_800.0).reason
    assert reason.startswith("The chamber gives no reading, and has not been below 50 % RH for 181 min.")

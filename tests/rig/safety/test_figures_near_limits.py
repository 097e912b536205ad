"""A message never rounds a reading so that it seems to be within the limit that it has passed."""

import pytest

from rig.safety.bench_rules import voltage_fault
from rig.safety.current_rules import Excess, over_current
from rig.safety.oven_rules import out_of_band
from tests.rig.safety.edges import LIMITS
from tests.rig.short_runs import short_config


@pytest.mark.parametrize("voltage_v", [587.96, 612.04])
def test_a_voltage_just_outside_its_band_gets_another_digit(voltage_v):
    assert f"reads {voltage_v} V" in voltage_fault(short_config().settings, "meter", voltage_v, 600.0).reason


@pytest.mark.parametrize("temperature_c", [132.96, 137.04])
def test_a_temperature_just_outside_its_band_gets_another_digit(temperature_c):
    assert f"at {temperature_c} °C" in out_of_band(temperature_c, 135.0, 2.0, 300.0, 300.0).reason


@pytest.mark.parametrize(("total_ma", "highest_ma"), [(20.04, 20.0), (20.0, 19.96)])
def test_a_total_just_above_the_expected_one_is_never_shown_as_equal_to_it(total_ma, highest_ma):
    reason = over_current(Excess(0.0, total_ma / 1e3), 130.0, highest_ma / 1e3, LIMITS, "raise it").reason
    assert f"of {total_ma} mA has stayed above the expected {highest_ma} mA" in reason

"""Thermal lag, series resistors and self-heating. Expected values are calculated by hand."""

import json
import math

import numpy as np
import pytest

from simulators import InstrumentSpec, WorldSpec
from tests.simulators.bare_bench import BareBench

THERMOMETERS = {"meter": InstrumentSpec("keysight_daq", {"thermometer_channels": [337, 338]})}


def lot_of(leakage_ua, limiter_ohm=10_000.0, **world):
    spec = WorldSpec(leakage_ua=(leakage_ua, leakage_ua), **world)
    return BareBench(count=2, limiter_ohm=limiter_ohm, world=spec, instruments=THERMOMETERS)


def thermometers_c(bench):
    """The inverse of IEC 60751 for a Pt1000."""
    bench.send("meter", "CONF:RES (@337:338)")
    ohms = np.array(bench.ask("meter", "READ?").split(","), dtype=float)
    a, b = 3.9083e-3, -5.775e-7
    return (-a + np.sqrt(a**2 - 4 * b * (1 - ohms / 1000))) / (2 * b)


@pytest.mark.parametrize("lag_minutes", [(0.0, 10.0), (10.0, 0.0)])
def test_thermometers_and_leakage_trail_a_ramp_by_their_time_constant(lag_minutes):
    bench = lot_of(100.0, thermal_lag_minutes=lag_minutes)
    bench.bias()
    bench.modbus("oven", 1, 6, 35, 10)  # 1 K a minute
    bench.heat(135, wait_s=90 * 60)
    expected_c = bench.truth()["oven_temperature_c"] - np.array(lag_minutes)
    assert thermometers_c(bench) == pytest.approx(expected_c, abs=0.3)
    assert bench.true("leakage_ua") == pytest.approx(100 * 2 ** ((expected_c - 135) / 12), rel=0.01)


def test_board_goes_on_warming_after_the_oven_is_still_and_stress_hours_go_by_the_air():
    bench = lot_of(100.0, thermal_lag_minutes=(60.0, 60.0)).stress()
    bench.wait(3600)
    behind_k = 135 - thermometers_c(bench)
    bench.wait(3600)
    assert 135 - thermometers_c(bench) == pytest.approx(behind_k / math.e, abs=0.3)
    assert behind_k.min() > 15 and bench.true("stress_hours") == pytest.approx([2, 2], abs=0.001)


def test_device_ages_at_the_voltage_that_its_resistors_leave():
    bench = lot_of(100.0, limiter_ohm=100_000.0).stress()
    before = bench.true("equivalent_hours")
    bench.wait(3600)
    # 600 V over 6 MΩ and 101 kΩ is 98.3 µA. The 9.9 V lost cost 4.3 % of the factor of 74.21.
    assert bench.true("leakage_ua") == pytest.approx([98.3, 98.3], rel=0.02)
    assert bench.true("equivalent_hours") - before == pytest.approx([74.21 * 0.957] * 2, rel=0.002)


def test_junction_warms_with_a_time_constant_of_a_minute():
    bench = lot_of(10.0, self_heating_k_per_w=30.0).stress()
    cold_ua = bench.true("leakage_ua")[0]
    bench.wait(61)
    # 6 mW is 0.18 K in the end, and 63 % of that after a minute.
    assert 12 * math.log2(bench.true("leakage_ua")[0] / cold_ua) == pytest.approx(0.114, abs=0.025)


def test_device_just_below_the_edge_of_runaway_settles_below_960_ua():
    bench = lot_of(350.0, self_heating_k_per_w=30.0).stress()
    bench.wait(1200)
    # I = 350 µA · (V/600) · 2^(30·V·I/12), with V = 600 - 11 kΩ · I, gives 731 µA. Ageing adds a little.
    assert all(731 <= leakage_ua < 960 for leakage_ua in bench.true("peak_leakage_ua"))


def test_device_above_the_edge_runs_away_until_its_fuse_blows():
    bench = lot_of(380.0, self_heating_k_per_w=30.0).stress()
    bench.wait(3600)
    # At 255 °C the device is 1.56 kΩ, so 585 V drive 50.6 mA. Its 4.0 W keep it there.
    assert bench.true("peak_leakage_ua") == pytest.approx([50_600] * 2, rel=0.03)
    assert not bench.true("leakage_ua").any() and not bench.true("burnt_out").any()


def test_runaway_is_slowest_at_960_ua_where_the_last_stable_point_was():
    bench = lot_of(370.0, limiter_ohm=0.0, self_heating_k_per_w=30.0).stress()
    trace_ua = np.array([bench.wait(20) or bench.true("leakage_ua")[0] for _ in range(60)])
    rising_ua = trace_ua[: np.argmax(trace_ua > 2000)]
    growth = rising_ua[4:] / rising_ua[:-4]
    assert rising_ua[2 + growth.argmin()] == pytest.approx(960, rel=0.08)


def test_large_limiter_prevents_runaway():
    bench = lot_of(400.0, limiter_ohm=100_000.0, self_heating_k_per_w=30.0).stress()
    bench.wait(3600)
    assert 600 - 0.101 * bench.true("leakage_ua") == pytest.approx([535, 535], abs=3)


def test_junction_above_300_c_burns_out_and_stays_a_short():
    bench = lot_of(100.0, self_heating_k_per_w=1000.0).stress()
    bench.wait(3600)
    assert bench.true("burnt_out").all()
    assert bench.true("peak_leakage_ua") == pytest.approx([(600 - 15) / 0.010] * 2)
    assert bench.bench.external_test(7) == [None, None]


def test_snapshot_keeps_the_lag_and_the_self_heating():
    old = lot_of(300.0, thermal_lag_minutes=(0.0, 60.0), self_heating_k_per_w=30.0).stress()
    old.wait(600)
    snapshot = json.loads(json.dumps(old.bench.snapshot(), allow_nan=False))
    new = BareBench(count=2, world=old.spec.world, instruments=THERMOMETERS, restore=snapshot)
    assert thermometers_c(new) == pytest.approx(thermometers_c(old), abs=0.3)
    new.bias()
    assert new.true("leakage_ua") == pytest.approx(old.true("leakage_ua"), rel=0.03)


def test_self_heating_does_not_depend_on_how_often_the_bench_is_looked_at():
    watched, ignored = (lot_of(340.0, self_heating_k_per_w=30.0).stress() for _ in range(2))
    for _ in range(200):
        watched.wait(1.5)
        watched.truth()
    ignored.wait(300)
    assert watched.true("leakage_ua") == pytest.approx(ignored.true("leakage_ua"), rel=1e-9)


def test_settled_board_is_stepped_about_every_ten_minutes():
    bench = lot_of(100.0, self_heating_k_per_w=30.0).stress()
    bench.wait(7200)
    bench.truth()
    steps = bench.bench._world.steps
    bench.wait(10 * 3600)
    bench.truth()
    assert bench.bench._world.steps - steps <= 70

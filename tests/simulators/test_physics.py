import math

import numpy as np
import pytest

from simulators import Fault, WorldSpec, make_lot
from tests.simulators.bare_bench import BareBench


def temperatures(bench, seconds):
    trace = []
    for _ in range(seconds // 20):
        bench.wait(20)
        trace.append(bench.truth()["oven_temperature_c"])
    return np.array(trace)


def test_oven_heats_at_4_k_per_minute_and_overshoots_by_about_1_k():
    bench = BareBench()
    bench.heat(135, wait_s=0)
    trace = temperatures(bench, 3600)
    assert 3.7 < np.diff(trace).max() * 3 <= 4
    assert 0.5 < trace.max() - 135 < 1.5
    assert trace[-1] == pytest.approx(135, abs=0.02)


def test_oven_cools_with_its_time_constant_and_then_holds_30_c():
    bench = BareBench()
    bench.heat(135)
    bench.heat(30, wait_s=45 * 60)
    assert bench.truth()["oven_temperature_c"] == pytest.approx(23 + 112 / math.e, abs=1.5)
    bench.wait(2 * 3600)
    assert bench.truth()["oven_temperature_c"] == pytest.approx(30, abs=0.05)


def test_a_quiet_oven_shows_one_value_for_good():
    bench = BareBench(world=WorldSpec(oven_step_c=1.0))
    bench.heat(135, wait_s=7200)
    assert {bench.register(1) for _ in range(300)} == {1350}


def test_without_a_switch_every_position_is_wired_in():
    bench = BareBench(instruments={"switch": None, "pulser": None}).stress()
    assert bench.truth()["connected"] == list(range(1, 9))
    assert bench.scan_ua() == pytest.approx(make_lot(8).leakage_ua(), rel=0.02)


def test_each_device_ages_by_the_voltage_that_it_saw():
    bench = BareBench().stress()
    bench.join(2, False)
    before = bench.truth()
    bench.wait(216 * 3600)
    after = bench.truth()
    earned = [
        new["equivalent_hours"] - old["equivalent_hours"]
        for old, new in zip(before["devices"], after["devices"], strict=True)
    ]
    drop_v = make_lot(8).leakage_ua(8000)[0] * 1e-6 * 11_000
    assert earned[0] == pytest.approx(16_029 * math.exp(-0.00443 * drop_v), rel=0.001)
    assert earned[1] == pytest.approx(216 * 10.108 * math.exp(-0.00443 * 150), rel=0.001)
    assert after["stress_hours"] - before["stress_hours"] == pytest.approx(216)


def test_pulse_reads_the_aged_value_and_more_when_hot():
    bench = BareBench().stress()
    bench.wait(216 * 3600)
    bench.send("supply", "OUTP 0")
    bench.wait(30)
    bench.select(1)
    hot_v = bench.pulse()[0]
    bench.heat(30, wait_s=4 * 3600)
    device = bench.truth()["devices"][0]
    cooled_v = bench.pulse()[0]
    assert 1000 * cooled_v == pytest.approx(device["u0_mv"] + device["a"] * 16_029**0.5, abs=40)
    assert hot_v / cooled_v == pytest.approx(1.21, abs=0.02)


def test_result_does_not_depend_on_how_often_the_bench_is_looked_at():
    faults = (Fault(1.1, "runaway", 2), Fault(1.2, "short", 3), Fault(1.7, "heater_failure", duration_s=300))
    watched, ignored = (BareBench(faults=faults).stress() for _ in range(2))
    for _ in range(2000):
        watched.wait(3.6)
        watched.truth()
    ignored.wait(7200)
    one, other = watched.truth(), ignored.truth()
    assert one["stress_hours"] == pytest.approx(other["stress_hours"], abs=1e-6)
    for key, name in (("faults", "fuse_blown_s"), ("devices", "equivalent_hours")):
        assert [row[name] or 0 for row in one[key]] == pytest.approx(
            [row[name] or 0 for row in other[key]], rel=1e-5
        )


def test_same_seed_gives_the_same_readings():
    def readings(seed):
        bench = BareBench(seed=seed).stress()
        return bench.scan_ua(), bench.ask("supply", "MEAS:VOLT?;CURR?"), bench.truth()

    assert readings(5) == readings(5)
    assert readings(5)[0] != readings(6)[0]

"""The wiring and the instruments are not ideal. Expected values are calculated by hand."""

import numpy as np
import pytest

from simulators import Fault, InstrumentSpec, WorldSpec
from tests.simulators.bare_bench import BareBench

IDEAL = {"return_ohm": 0.0, "insulation_ohm": 1e30, "thermal_emf_uv": 0.0, "bias_noise_uv": 0.0}


def bench_with(faults=(), instruments=None, **world):
    """Eight devices of 100 µA, and only the imperfections that are named."""
    keys = IDEAL | {"leakage_ua": (100.0, 100.0)} | world
    return BareBench(world=WorldSpec(**keys), faults=faults, instruments=instruments)


def mean_uv(bench, channels="101:108"):
    return bench.fine_uv(channels).mean(axis=0)


def supply_ma(bench):
    return np.array([1000 * float(bench.ask("supply", "MEAS:CURR?")) for _ in range(200)])


def test_shared_return_shows_on_empty_and_isolated_positions_but_not_on_the_bus_channel():
    ideal, shared = (bench_with((Fault(0, "empty", 1),), return_ohm=ohm).stress() for ohm in (0.0, 1.0))
    for bench in (ideal, shared):
        bench.join(2, False)
        bench.wait(1)
    # Six devices of 100 µA through 1 Ω.
    assert mean_uv(shared, "101:102") - mean_uv(ideal, "101:102") == pytest.approx([600, 600], rel=0.01)
    assert shared.ask("meter", "MEAS:VOLT:DC? 10,(@340)") == ideal.ask("meter", "MEAS:VOLT:DC? 10,(@340)")


@pytest.mark.parametrize(("oven_c", "expected_uv"), [(135, 60), (115, 30)])
def test_insulation_leaks_whatever_the_state_of_the_position(oven_c, expected_uv):
    faults = (Fault(0, "unfed", 1), Fault(0, "open", 2), Fault(0, "empty", 3))
    bench = bench_with(faults, insulation_ohm=1e10, relay_off_ohm=1e30)
    bench.heat(oven_c)
    zero_uv = mean_uv(bench, "101:104")
    bench.bias()
    bench.join(4, False)
    bench.wait(1)
    assert mean_uv(bench, "101:104") - zero_uv == pytest.approx([expected_uv] * 4, abs=0.5)


def test_open_contact_leaks_in_series_with_its_device():
    bench = bench_with((Fault(0, "short", 1), Fault(0, "open", 2)), relay_off_ohm=1e8).stress()
    for position in (1, 2, 3):
        bench.join(position, False)
    bench.wait(1)
    # 600 V over 100 MΩ, and over 100 MΩ and a good device's 6 MΩ.
    assert bench.true("leakage_ua")[:3] == pytest.approx([6, 0, 5.66], abs=0.01)
    assert mean_uv(bench, "101") == pytest.approx([6000], rel=0.005)


def test_thermal_offsets_of_either_sign_build_up_as_the_board_warms():
    bench = bench_with(thermal_emf_uv=50.0)
    cold_uv = mean_uv(bench)
    assert np.abs(cold_uv).max() < 8
    bench.heat(79)  # Half-way from the room to the stress.
    warm_uv = mean_uv(bench) - cold_uv
    bench.heat(135)
    hot_uv = mean_uv(bench) - cold_uv
    assert np.abs(hot_uv).max() == pytest.approx(50, abs=0.5)
    assert hot_uv.min() < 0 < hot_uv.max()
    assert warm_uv == pytest.approx(hot_uv / 2, abs=0.5)


def test_running_supply_adds_noise_and_300_times_as_much_to_a_fast_reading():
    bench = bench_with(bias_noise_uv=10.0, scan_noise_mv=0.0, leakage_ua=(0.01, 0.01))
    assert bench.fine_uv().std(axis=0).mean() < 1
    bench.bias()
    assert bench.fine_uv().std(axis=0).mean() == pytest.approx(10, rel=0.1)
    assert np.std([bench.scan_ua() for _ in range(50)]) == pytest.approx(3, rel=0.1)  # 3 mV on 1 kΩ


@pytest.mark.parametrize(("offset_ma", "expected_ma"), [(2.0, 2.8), (-0.3, 0.5), (-2.0, 0.0)])
def test_supply_reads_its_current_with_an_offset_while_it_is_on(offset_ma, expected_ma):
    bench = bench_with(supply_offset_ma=offset_ma, instruments={"ammeter": InstrumentSpec("keysight_dmm")})
    assert not supply_ma(bench).any()
    bench.stress()
    assert supply_ma(bench).mean() == pytest.approx(expected_ma, abs=0.03)
    assert float(bench.ask("ammeter", "MEAS:CURR:DC?")) == pytest.approx(0.0008, rel=0.02)


@pytest.mark.parametrize(("step_ma", "expected_ma"), [(2.0, 2.0), (5.0, 0.0), (0.0, 1.8)])
def test_supply_reads_its_current_in_steps(step_ma, expected_ma):
    bench = bench_with(supply_offset_ma=1.0, supply_step_ma=step_ma).stress()
    assert supply_ma(bench).mean() == pytest.approx(expected_ma, abs=0.03)


@pytest.mark.parametrize(("channels_per_s", "seconds"), [(None, 0.5), (20.0, 2.0)])
def test_scanner_takes_its_time_for_40_channels(channels_per_s, seconds):
    bench = bench_with(scan_channels_per_s=channels_per_s)
    started_s = bench.clock.now()
    bench.scan_ua("101:140")
    assert bench.clock.now() - started_s == pytest.approx(seconds, abs=0.1)


@pytest.mark.parametrize(
    ("profile_c", "oven_max_c", "cut_out_c"), [(150, None, 160), (175, None, 185), (135, 140.0, 140)]
)
def test_stuck_heater_stops_at_the_cut_out(profile_c, oven_max_c, cut_out_c):
    bench = BareBench(temperature_c=profile_c, world=WorldSpec(oven_max_c=oven_max_c))
    bench.inject("heater_stuck_on")
    bench.wait(7200)
    assert bench.truth()["oven_temperature_c"] == pytest.approx(cut_out_c, abs=3)


def test_oven_reaches_a_profile_above_200_c():
    bench = BareBench(temperature_c=225, max_temperature_c=250)
    bench.heat(225, wait_s=7200)
    assert bench.truth()["oven_temperature_c"] == pytest.approx(225, abs=0.1)

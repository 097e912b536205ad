"""The faults that have keys of their own, and what the truth says of each device's current."""

import json
from pathlib import Path

import pytest

from rig.errors import UsageError
from rig.recipe.config_file import parse_config, preset_text
from rig.runs.rehearsal import Script, build_bench, choose_scenario
from simulators import BENCH_FAULTS, DEVICE_FAULTS, INSTRUMENT_FAULTS, KEYED_FAULTS, Fault, WorldSpec
from tests.simulators.bare_bench import BareBench, VirtualClock

SHORT_UA = (600 - 15) / 10_000 * 1e6  # The clamp holds the sense resistor at 15 V.


def stressed(**world):
    """Eight devices of 10 µA."""
    quiet = {"leakage_ua": (10.0, 10.0), "scan_noise_mv": 0.0, "bias_noise_uv": 0.0}
    return BareBench(world=WorldSpec(**quiet | world)).stress()


@pytest.fixture
def bench():
    return stressed()


def preset():
    return parse_config(preset_text("kt872a"), Path("bench.toml"))


def about(expected):
    """Leakage fluctuates by 0.3 %, and a fast reading has 0.1 µA of noise."""
    return pytest.approx(expected, rel=0.04)


def test_new_kinds_stay_out_of_the_tuples_that_programs_draw_from():
    assert KEYED_FAULTS.keys().isdisjoint(DEVICE_FAULTS + INSTRUMENT_FAULTS + BENCH_FAULTS)


def test_factors_multiply_together_and_end_with_their_duration(bench):
    bench.inject("leakage_factor", factor=2.0)
    bench.inject("leakage_factor", factor=5.0, device=2, duration_s=60)
    assert bench.scan_ua("101:103") == about([20, 100, 20])
    bench.wait(60)
    assert bench.scan_ua("101:103") == about([20, 20, 20])
    assert bench.true("peak_leakage_ua")[:2] == about([20, 100])


@pytest.mark.parametrize(("factor", "half_way_ua"), [(16.0, 40), (0.25, 5)])
def test_factor_ramps_geometrically_and_ends_at_once(bench, factor, half_way_ua):
    bench.inject("leakage_factor", factor=factor, device=1, ramp_s=100.0, duration_s=200)
    seen_ua = [bench.wait(seconds) or bench.true("leakage_ua")[0] for seconds in (0, 50, 50, 99, 2)]
    assert seen_ua == about([10, half_way_ua, 10 * factor, 10 * factor, 10])


def test_slow_ramp_takes_few_steps(bench):
    bench.wait(3600)
    bench.inject("leakage_factor", factor=2.0, ramp_s=36_000.0)
    steps = bench.bench._world.steps
    bench.wait(36_000)
    bench.truth()
    assert bench.bench._world.steps - steps < 250


def test_huge_factors_draw_no_more_than_a_short(bench):
    for _ in range(50):
        bench.inject("leakage_factor", factor=1e9, device=1)
    assert bench.true("leakage_ua")[0] == pytest.approx(SHORT_UA)


def test_shunt_lies_across_its_device_behind_the_series_resistors(bench):
    bench.inject("shunt", ohm=589_000.0, device=2, duration_s=60)
    assert bench.scan_ua("101:102") == about([10, 1010])
    bench.wait(60)
    assert bench.scan_ua("101:102") == about([10, 10])


def test_low_shunt_takes_the_bias_away_and_blows_the_fuse(bench):
    bench.inject("shunt", ohm=1000.0, device=2)
    bench.wait(3600)
    (fault,) = bench.truth()["faults"]
    # 585 V / 11 kΩ = 53.18 mA: 60 s · (54.5² - 32²) / (53.18² - 32²).
    assert fault["fuse_blown_s"] - fault["at_s"] == pytest.approx(64.7, abs=0.1)
    assert bench.true("bias_hours")[:2] == pytest.approx([1, 0], abs=0.001)
    assert [fault[key] for key in ("ohm", "factor", "ramp_s", "other")] == [1000, None, None, None]


def test_bus_shunt_shows_on_the_supply_and_on_no_channel():
    bench = stressed(return_ohm=1.0)
    bench.inject("shunt", ohm=30_000.0)
    assert float(bench.ask("supply", "MEAS:CURR?")) == pytest.approx(0.020 + 0.00008 + 0.0003, abs=0.0003)
    assert bench.scan_ua() == about([10.08] * 8)


def test_a_hundred_brief_shunts_each_show_and_blow_no_fuse(bench):
    for episode in range(100):
        bench.bench.inject(Fault(2 + episode / 30, "shunt", 1, duration_s=0.2, ohm=1.0))
    for episode in range(100):
        bench.wait(7200 + 120 * episode + 0.1 - bench.bench.elapsed_s)
        assert bench.true("leakage_ua")[0] == about(SHORT_UA)
        bench.wait(0.2)
        assert bench.true("leakage_ua")[0] < 11
    assert not any(fault["fuse_blown_s"] for fault in bench.truth()["faults"])
    bench.bench.audit(bench.true("bias_hours") + 0.1, sample_s=30)
    assert set(bench.rules()) == {"hours_without_bias"}


def test_crossed_leads_exchange_the_channels_but_not_the_devices(bench):
    bench.inject("leakage_factor", factor=3.0, device=1)
    bench.inject("crossed_sense", device=1, other=3, duration_s=60)
    assert bench.scan_ua("101:103") == about([10, 10, 30])
    assert bench.true("leakage_ua")[:3] == about([30, 10, 10])
    bench.wait(60)
    assert bench.scan_ua("101:103") == about([30, 10, 10])


def test_wrong_sense_resistor_scales_the_reading_and_is_in_series(bench):
    bench.inject("wrong_sense", device=1, ohm=10_000.0, duration_s=60)
    assert bench.scan_ua("101:102") == about([100, 10])
    bench.inject("shunt", device=1, ohm=580_000.0, duration_s=1)  # Too little current for the clamp.
    assert bench.true("leakage_ua")[0] == pytest.approx(1000 + 10 * (580 / 600) ** 2, abs=1)
    bench.wait(60)
    assert bench.scan_ua("101:102") == about([10, 10])


def test_faults_with_keys_survive_a_snapshot(bench):
    bench.inject("leakage_factor", factor=4.0, device=1, ramp_s=200.0)
    bench.wait(99)
    new = BareBench(world=bench.spec.world, restore=json.loads(json.dumps(bench.bench.snapshot())))
    new.bias()
    assert new.true("leakage_ua")[:2] == about([20, 10])


def test_peak_leaves_out_the_spike_and_isolation_records_the_last_current():
    bench = stressed(bias_on_spike=11.0, bias_on_spike_s=1000.0)
    assert bench.true("leakage_ua")[0] == about(110) and bench.true("peak_leakage_ua")[0] == about(10)
    bench.inject("short", device=1)
    bench.join(1, False)
    bench.wait(1)
    assert bench.true("isolated_ua")[:2].tolist() == [pytest.approx(SHORT_UA), None]
    assert bench.true("leakage_ua")[0] == about(600 / 1e12 * 1e6)


def test_cold_bias_counts_as_bias_hours_and_not_as_stress_hours():
    bench = BareBench()
    bench.bias()
    bench.wait(3600)
    assert (bench.true("bias_hours")[0], bench.true("stress_hours")[0]) == (about(1), 0)


@pytest.mark.parametrize(
    ("keys", "from_python", "from_file"),
    [
        ({"kind": "leakage_factor"}, "needs factor", "needs the key factor"),
        ({"kind": "leakage_factor", "factor": 0.0}, "needs factor from", "factor"),
        ({"kind": "leakage_factor", "factor": 2.0, "ramp_s": -1.0}, "needs ramp_s from", "ramp_s"),
        (
            {"kind": "leakage_factor", "factor": 2.0, "device": 999},
            "needs a device",
            "device = 999 is beyond",
        ),
        ({"kind": "shunt", "ohm": 0.0}, "needs ohm from", "ohm"),
        ({"kind": "shunt", "ohm": 1.0, "ramp_s": 0.0}, "takes no ramp_s", "takes no ramp_s"),
        ({"kind": "short", "device": 1, "ohm": 1.0}, "takes no ohm", "takes no ohm"),
        ({"kind": "wrong_sense", "ohm": 1.0}, "needs a device", "needs the key device"),
        ({"kind": "crossed_sense", "device": 1}, "needs other", "needs the key other"),
        ({"kind": "crossed_sense", "device": 1, "other": 1}, "needs other", "same position"),
        ({"kind": "crossed_sense", "device": 1, "other": 999}, "needs other", "other = 999 is beyond"),
    ],
)
def test_wrong_keys_are_refused(tmp_path, keys, from_python, from_file):
    with pytest.raises(ValueError, match=from_python):
        BareBench(faults=(Fault(1, **keys),))
    path = tmp_path / "scenario.toml"
    path.write_text("[[fault]]\nat_hours = 1\n" + "".join(f"{key} = {keys[key]!r}\n" for key in keys))
    with pytest.raises(UsageError, match=from_file):
        choose_scenario(preset(), path)


def test_scenario_file_reaches_the_bench_through_a_stored_script(tmp_path):
    path = tmp_path / "scenario.toml"
    path.write_text(
        "[world]\nthermal_lag_minutes = [15, 0]\ninsulation_ohm = 1e10\n"
        '[[fault]]\nat_hours = 0\nkind = "shunt"\nohm = 1e10\n'
    )
    config = preset()
    scenario = choose_scenario(config, path)
    ids = [str(position) for position in range(1, config.settings.devices.count + 1)]
    stored = json.dumps(Script(faults=scenario.fault, world=scenario.world).to_json())
    bench = build_bench(config.settings, ids, Script.from_json(json.loads(stored)), VirtualClock())
    assert bench.truth()["faults"][0]["ohm"] == 1e10
    assert list(bench._world.spec.world.thermal_lag_minutes) == [15, 0]

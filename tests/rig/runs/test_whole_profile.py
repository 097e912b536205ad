"""The 216-hour test: as `rig demo`, and through real sockets and pseudo-terminals."""

import json
import shutil
import subprocess
import time

import h5py
import numpy as np
import pytest

from analysis import analyze, load
from benchmarks.benches import RIG, make_config, truth_of
from rig import read_status
from rig.host.clock import VirtualClock
from rig.recipe.config_file import Config, to_toml
from rig.runs.rehearsal import Script, build_bench, choose_scenario, serving
from rig.runs.starting import start_run
from simulators import make_lot
from tests.rig.short_runs import QUIET, fault, rehearse

pytestmark = pytest.mark.xdist_group("demo")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "run"
    subprocess.run([*RIG, "demo", "--out", folder, "--seed", "7"], check=True, stdout=subprocess.DEVNULL)
    return folder


def assert_true_to_the_bench(folder, truth):
    status = read_status(folder)
    assert status.outcome == "complete" and truth["violations"] == []
    assert status.stress_hours == pytest.approx(216, abs=0.1)
    assert status.stress_hours <= truth["stress_hours"] <= status.stress_hours * 1.005
    assert status.tripped == [fault["device"] for fault in truth["faults"]] == ["17", "58", "83"]
    assert not truth["supply_on"] and truth["bus_volts"] < 1 and not truth["heater_on"]
    result = analyze(load([folder / "run.h5"]))
    true_a = {device["device"]: device["a"] for device in truth["devices"]}
    assert result.mean_path.a == pytest.approx(
        np.mean([true_a[name] for name in result.paths["device"]]), rel=0.03
    )


def test_the_demo_is_true_to_its_bench(demo):
    assert_true_to_the_bench(demo, truth_of(demo))
    assert "SIMULATED" in (demo / "report.html").read_text("utf-8")


def test_the_run_file_has_the_fixed_layout(demo):
    truth = truth_of(demo)
    with h5py.File(demo / "run.h5") as file:
        assert (file.attrs["format_version"], file.attrs["simulated"], file.attrs["outcome"]) == (
            3,
            True,
            "complete",
        )
        readouts, telemetry = file["readouts"], file["telemetry"]
        cooled = readouts["kind"].asstr()[()] == "cooled"
        np.testing.assert_allclose(readouts["stress_hours"][cooled], [0, 45, 104, 160, 216], atol=0.1)
        np.testing.assert_allclose(readouts["temperature"][()], np.where(cooled, 30, 135), atol=2)
        assert readouts["u_ce_sat"].shape == readouts["equivalent_hours"].shape == (22, 100)
        assert telemetry["leakage"].shape == (len(telemetry["time"]), 100)
        assert np.flatnonzero(file["devices/tripped"]).tolist() == [16, 57, 82]
        for values, status in (
            (readouts["u_ce_sat"], readouts["status"]),
            (telemetry["leakage"], telemetry["leakage_status"]),
        ):
            np.testing.assert_array_equal(np.isnan(values), status[()] != 0)
        floats = []
        file.visititems(
            lambda name, item: floats.append(item) if getattr(item, "dtype", "") in ("f4", "f8") else None
        )
        assert len(floats) > 20
        assert [item.name for item in floats if "units" not in item.attrs] == ["/parameters/value"]
        assert "temperature_c = 135.0" in file["provenance/config"].asstr()[()]
        assert json.loads(file["provenance/instruments"][()])["meter"]["model"] == "DAQ970A"

        def true(key):
            return np.array([device[key] for device in truth["devices"]])

        new = make_lot(100, seed=7)
        sound = ~file["devices/tripped"][()]
        np.testing.assert_allclose(
            readouts["equivalent_hours"][-1][sound], true("equivalent_hours")[sound], rtol=0.005
        )
        np.testing.assert_allclose(readouts["u_ce_sat"][0] * 1e3, true("u0_mv"), atol=5 * 13)
        np.testing.assert_allclose(readouts["h21e"][0], new.h21e(), rtol=0.05)
        np.testing.assert_allclose(readouts["i_ceo"][0] * 1e6, new.i_ceo_ua(), rtol=0.1, atol=0.01)
        assert (np.diff(file["curve/u_ce_sat"][()].mean(axis=1)) > 0).all()


def test_h5dump_reads_the_run_file(demo, tool):
    assert 'DATASET "leakage"' in subprocess.check_output([tool("h5dump"), "-H", demo / "run.h5"], text=True)
    ask = [tool("h5dump"), "-y", "-m", "%.6f", "-d", "/telemetry/temperature", "-s", "1000", "-c", "1"]
    with h5py.File(demo / "run.h5") as file:
        assert f"{file['telemetry/temperature'][1000]:.6f}" in subprocess.check_output(
            [*ask, demo / "run.h5"], text=True
        )


def test_a_damaged_run_file_is_rebuilt_from_the_journal(demo, rig, tmp_path):
    copy = shutil.copytree(demo, tmp_path / "run")
    (copy / "run.h5").write_bytes((demo / "run.h5").read_bytes()[:5000])
    assert "rig rebuild" in rig("analyze", copy / "run.h5", status=2).stderr
    rig("rebuild", copy)
    with h5py.File(demo / "run.h5") as before, h5py.File(copy / "run.h5") as after:
        for name in ("readouts/u_ce_sat", "telemetry/leakage", "events/time"):
            np.testing.assert_array_equal(before[name], after[name])


def test_the_same_seed_gives_the_same_run(tmp_path):
    one, again, other = (
        rehearse(tmp_path / name, fault("runaway", device=2), seed=seed)
        for name, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert one.truth == again.truth and one.state.stress_hours == again.state.stress_hours
    assert one.readouts[-1].u_ce_sat_v == again.readouts[-1].u_ce_sat_v != other.readouts[-1].u_ce_sat_v


def test_how_often_a_rehearsal_commits_does_not_change_its_truth(tmp_path, monkeypatch):
    truths = []
    for group_s in (0.0, 1e9):
        monkeypatch.setattr("rig.store.journal._GROUP_S", group_s)
        monkeypatch.setattr("rig.watching.command_desk._LOOK_EVERY_S", group_s)
        truths.append(rehearse(tmp_path / str(group_s), fault("runaway", device=2), seed=1).truth)
    assert truths[0] == truths[1]


@pytest.mark.outside
def test_the_whole_profile_through_real_sockets_and_pseudo_terminals(tmp_path):
    watch = {"poll_s": 100.0, "scan_s": 200.0, "watchdog_s": 300.0}
    patient = {
        role: {"driver": instrument.driver, "timeout_s": 20.0}  # For a loaded machine, not for the bench.
        for role, instrument in make_config("demo").settings.instruments.by_role().items()
    }
    config = make_config("demo", watch=watch, instruments=patient)
    clock = VirtualClock(time.time())
    ids = [str(position) for position in range(1, 101)]
    bench = build_bench(config.settings, ids, Script(3, choose_scenario(config, None).fault), clock)
    with serving(bench, config.settings, None) as settings:
        assert settings.instruments.meter.address.startswith("TCPIP::127.0.0.1::")
        served = Config(config.path, to_toml(settings, tmp_path), settings)
        start_run(served, tmp_path / "run", None, QUIET, clock=clock)
    assert_true_to_the_bench(tmp_path / "run", bench.truth())

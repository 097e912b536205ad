import json
import random

import pytest

from simulators import BENCH_FAULTS, DEVICE_FAULTS, INSTRUMENT_FAULTS, Bench, Fault, make_lot
from tests.simulators.bare_bench import BareBench, VirtualClock

OVERLOAD_UA = 9.9e40


@pytest.fixture
def bench():
    """Under stress. Whatever a fault does there, it is no violation."""
    bench = BareBench(count=16).stress()
    yield bench
    assert bench.rules() == []


def test_short_draws_58_ma_until_its_fuse_blows_within_a_minute(bench):
    bench.inject("short", device=3)
    assert float(bench.ask("supply", "MEAS:CURR?")) == pytest.approx(0.0585 + 0.002, abs=0.001)
    assert bench.scan_ua()[2] == pytest.approx(OVERLOAD_UA)
    bench.wait(3600)
    (fault,) = bench.truth()["faults"]
    # 60 s · (54.5² - 32²) / (58.5² - 32²)
    assert fault["fuse_blown_s"] - fault["at_s"] == pytest.approx(48.69, abs=0.01)
    assert (fault["device"], fault["isolated_s"]) == ("Q3", None)
    assert abs(bench.scan_ua()[2]) < 1


def test_truth_times_the_isolation_and_the_stress_before_it(bench):
    bench.inject("short", device=3)
    bench.wait(2)
    bench.join(3, False)
    bench.wait(100)
    (fault,) = bench.truth()["faults"]
    assert fault["isolated_s"] - fault["at_s"] == pytest.approx(2.018, abs=0.001)
    assert fault["stressed_s"] == pytest.approx(2.018, abs=0.001)
    assert fault["fuse_blown_s"] is None


def test_many_shorts_sag_the_bus_so_far_that_no_fuse_blows(bench):
    for position in range(1, 13):
        bench.inject("short", device=position)
    bench.wait(3600)
    assert bench.ask("supply", "OUTP:MODE?") == "CC"
    truth = bench.truth()
    assert truth["bus_volts"] == pytest.approx(0.3 * 10_000 / 12 + 15, rel=0.01)
    assert not any(fault["fuse_blown_s"] for fault in truth["faults"])


def test_runaway_doubles_in_three_minutes_under_bias_only_and_ends_as_a_short(bench):
    start_ua = bench.scan_ua()[0]
    bench.inject("runaway", device=1)
    bench.wait(360)
    assert bench.scan_ua()[0] == pytest.approx(4 * start_ua, rel=0.03)
    bench.send("supply", "OUTP 0")
    bench.wait(3600)
    bench.bias()
    assert bench.scan_ua()[0] < 4.6 * start_ua
    bench.wait(1800)
    assert bench.truth()["faults"][0]["fuse_blown_s"]
    bench.send("supply", "OUTP 0")
    bench.wait(30)
    assert bench.bench.external_test(7)[0] is None


@pytest.mark.parametrize("kind", ["open", "empty"])
def test_missing_device_leaks_nothing(bench, kind):
    bench.inject(kind, device=2)
    assert abs(bench.scan_ua()[1]) < 4  # The noise of a fast scan is 1 µA.


def test_stuck_contact_survives_its_coil_and_a_mains_loss_until_the_fault_ends(bench):
    bench.inject("stuck_relay", device=4, duration_s=100)
    bench.join(4, False)
    assert bench.scan_ua()[3] > 25
    bench.inject("mains_loss", duration_s=10)
    assert bench.truth()["connected"] == [4]
    bench.wait(100)
    assert bench.truth()["connected"] == []


def test_noise_spike_spoils_one_reading_only(bench):
    true_ua = make_lot(16).leakage_ua()[4]
    bench.inject("noise_spike", device=5)
    bench.scan_ua("101:104")
    assert not 1 < bench.scan_ua()[4] < 5000
    assert bench.scan_ua()[4] == pytest.approx(true_ua, rel=0.02)


def test_miswired_device_conducts_above_8_v():
    bench = BareBench(faults=(Fault(0, "miswired", 1),))
    bench.bias(7)
    assert abs(bench.scan_ua()[0]) < 1
    bench.bias(30)
    assert bench.scan_ua()[0] == pytest.approx(22 / 11_000 * 1e6, rel=0.02)


@pytest.mark.parametrize(
    ("kind", "low_c", "high_c"),
    [
        ("heater_failure", 23, 55),
        ("sensor_break", 23, 55),
        ("heater_stuck_on", 158, 164),
        ("temperature_drift", 130.9, 131.1),
    ],
)
def test_oven_fault_leaves_tolerance_and_stops_the_true_stress_clock(bench, kind, low_c, high_c):
    bench.inject(kind, duration_s=3601)
    bench.wait(3600)
    truth = bench.truth()
    assert low_c < truth["oven_temperature_c"] < high_c
    assert truth["stress_hours"] < 0.05
    bench.wait(3600)
    assert bench.truth()["oven_temperature_c"] == pytest.approx(135, abs=0.1)


def test_loop_acts_on_a_frozen_reading_until_the_cut_out():
    bench = BareBench(faults=(Fault(0.1, "sensor_frozen"),))
    bench.heat(135, wait_s=600)
    frozen = bench.register(1)
    bench.wait(3600)
    assert bench.register(1) == frozen < 500
    assert 158 < bench.truth()["oven_temperature_c"] < 164


def test_voltage_drift_shows_on_both_meters(bench):
    bench.inject("voltage_drift")
    bench.wait(1)
    assert float(bench.ask("supply", "MEAS:VOLT?")) == pytest.approx(570, abs=0.2)
    assert float(bench.ask("meter", "MEAS:VOLT:DC? 10,(@340)")) == pytest.approx(5.7, abs=0.002)


def test_supply_trips_again_for_as_long_as_the_fault_lasts(bench):
    bench.inject("supply_trip", duration_s=60)
    for register in ("00016", "00000"):
        bench.ask("supply", "STAT:QUES:COND?")
        assert bench.ask("supply", "OUTP:PROT:CLE;:OUTP 1;:STAT:QUES:COND?") == register
        bench.wait(60)


def test_bus_that_will_not_discharge_stays_up(bench):
    bench.inject("no_discharge", duration_s=600)
    bench.send("supply", "OUTP 0")
    bench.coil(21, 1, False)
    bench.wait(590)
    assert bench.truth()["bus_volts"] == 600
    bench.wait(20)
    assert bench.truth()["bus_volts"] == 0


def test_mains_loss_kills_the_links_and_leaves_factory_settings(bench):
    bench.send("supply", "SYST:COMM:WATCH:STAT 1")
    bench.scan_ua()
    bench.inject("mains_loss", duration_s=30)
    assert bench.modbus("oven", 1, 3, 1, 1) == b""
    with pytest.raises(ConnectionRefusedError):
        bench.bench.open_wire("meter")
    bench.wait(30)
    with pytest.raises(ConnectionResetError):
        bench.send("supply", "*IDN?")
    bench.reconnect()
    assert bench.ask("supply", "OUTP?;:VOLT?;:OUTP:ILC?;:SYST:COMM:WATCH:STAT?") == "0;000.00;0;0"
    assert bench.ask("meter", "ROUT:SCAN:SIZE?") == "+0"
    assert bench.modbus("switch", 1, 1, 0, 8)[3] == 0
    assert not bench.truth()["heater_on"]
    bench.bias()


def test_commands_are_lost_on_a_dead_link(bench):
    bench.inject("link_down", instrument="oven", duration_s=10)
    bench.heat(50, wait_s=20)
    assert bench.register(2) == 1350


def test_late_reply_acts_at_once_and_reaches_whoever_has_the_serial_port_next(bench):
    bench.inject("late_reply", instrument="oven", duration_s=0.5)
    assert bench.modbus("oven", 1, 6, 2, 500) == b""
    assert bench.truth()["oven_setpoint_c"] == 50
    bench.wires["oven"].close()
    assert bench.bench.open_wire("oven").read(2)[:6] == bytes([1, 6, 0, 2, 1, 244])


def test_garbled_replies_vary_and_none_is_the_true_one(bench):
    true_text, true_frame = bench.exchange("meter", b"*OPC?\n"), bench.modbus("oven", 1, 3, 2, 1)
    for role in ("meter", "oven"):
        bench.inject("garbled_reply", instrument=role)
    texts = {bench.exchange("meter", b"*OPC?\n") for _ in range(100)}
    frames = {bench.modbus("oven", 1, 3, 2, 1) for _ in range(100)}
    assert true_text not in texts
    assert true_frame not in frames
    assert min(len(texts), len(frames)) > 10


def test_only_faults_with_a_duration_are_temporary(bench):
    bench.inject("open", device=1)
    assert not bench.bench.temporary_fault_active()
    bench.bench.inject(Fault(2, "door", duration_s=60))
    assert len(bench.truth()["faults"]) == 1
    bench.wait(7230 - bench.bench.elapsed_s)
    assert bench.bench.temporary_fault_active()
    bench.wait(60)
    assert not bench.bench.temporary_fault_active()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (Fault(1, "fire"), "no fault kind 'fire'"),
        (Fault(1, "short"), "needs a device from 1 to 8"),
        (Fault(1, "short", device=9), "needs a device from 1 to 8"),
        (Fault(1, "door", device=1), "takes no device"),
        (Fault(1, "door", instrument="oven"), "takes no instrument"),
        (Fault(1, "link_down", instrument="ammeter"), "needs an instrument"),
        (Fault(1, "setpoint_changed", instrument="meter"), "out of oven, supply"),
        (Fault(float("nan"), "door"), "at_hours"),
        (Fault(1, "door", duration_s=0), "duration_s"),
    ],
)
def test_impossible_fault_is_refused(fault, message):
    with pytest.raises(ValueError, match=message):
        BareBench(faults=(fault,))


@pytest.mark.parametrize("seed", range(30))
def test_overlapping_faults_alone_are_no_violation_and_survive_a_snapshot(seed):
    chance = random.Random(seed)
    faults = tuple(
        Fault(
            chance.uniform(1.1, 1.6),
            kind,
            device=chance.randint(1, 8) if kind in DEVICE_FAULTS else None,
            instrument=chance.choice(["oven", "supply"]) if kind in INSTRUMENT_FAULTS else None,
            duration_s=chance.choice([None, 0.001, 30, 900]),
        )
        for kind in chance.choices(DEVICE_FAULTS * 2 + INSTRUMENT_FAULTS + BENCH_FAULTS, k=12)
    )
    old = BareBench(faults=faults).stress()
    old.wait(chance.uniform(0, 2400))
    clock = VirtualClock()
    new = Bench(old.spec, clock, json.loads(json.dumps(old.bench.snapshot(), allow_nan=False)))
    clock.sleep(7200)
    old.wait(7200)
    for truth in (old.truth(), new.truth()):
        assert (len(truth["faults"]), truth["violations"]) == (12, [])

import numpy as np
import pytest

from analysis.sources.run_file import read_telemetry
from analysis.sources.run_format import Reading
from benchmarks import isolation
from benchmarks.benches import UNSTATED
from drivers import PulseReading
from rig.safety import thresholds
from tests.rig.short_runs import IN_COOLING, IN_RAMP, IN_STRESS, fault, in_phase, past, rehearse


@pytest.mark.parametrize(("kind", "cause"), [("short", "over_limit"), ("runaway", "rising")])
def test_the_one_device_is_isolated_with_evidence_and_the_rest_go_on(tmp_path, kind, cause):
    run = rehearse(tmp_path, fault(kind, device=4), devices={"self_heating_k_per_w": 0.0})
    run.assert_sound(tripped=[4])
    (trip,), (isolated,) = run.events("trip"), run.events("isolated")
    assert (trip.device, trip.detail["cause"]) == ("4", cause) and len(trip.detail["readings_a"]) == 3
    assert isolated.device == "4" and abs(isolated.detail["reading_a"]) < 5e-6
    assert run.holds == []
    if kind == "short":
        assert run.truth["faults"][0]["stressed_s"] < 11
    else:  # 556 µA heat it by 10 K, and it grows by 12 % from one scan to the next.
        assert 556 < run.true("isolated_ua")[3] < 556 * 1.15
    assert run.readouts[-1].u_ce_sat_v.values[3] is None


def test_the_reading_that_tripped_a_device_is_its_last_in_the_telemetry(tmp_path):
    rehearse(tmp_path, fault("short", IN_STRESS + 5 / 3600, device=4))
    status = read_telemetry(tmp_path / "run.h5").leakage_status[:, 3]
    (overload,) = np.flatnonzero(status == Reading.OVERLOAD)
    assert status[overload - 1] == Reading.OK and status[overload + 1] == Reading.ISOLATED


def test_at_the_real_cadence_a_short_is_isolated_within_three_simulated_seconds():
    assert max(isolation.delays_s(seed=0, shorts=10)) < 3


def test_an_open_device_is_flagged_then_tripped_by_a_read_out_with_its_hours_until_it_opened(tmp_path):
    run = rehearse(tmp_path, fault("open", device=2))
    run.assert_sound(tripped=[2])
    assert (run.flags, run.trip_causes, run.holds) == ({2: "no_current"}, {2: "open"}, [])
    assert (run.bench_hours(run.events("flag")[0]) - IN_STRESS) * 3600 < 32
    assert run.events("trip")[0].stress_hours == run.readouts[1].stress_hours
    true_hours = [device["equivalent_hours"] for device in run.truth["devices"]]
    earned = run.readouts[-1].equivalent_hours
    assert earned[0] == pytest.approx(true_hours[0], rel=0.01)
    assert earned[1] < 74.3 * IN_STRESS < earned[0] / 2


def test_a_leak_across_the_socket_of_an_open_device_earns_it_no_hours(tmp_path):
    run = rehearse(tmp_path, fault("shunt", IN_RAMP, device=2, ohm=5e6), fault("open", device=2))
    run.assert_sound(tripped=[2])
    assert run.file.devices.stress_hours[1] == 0 < run.true("bias_hours")[1]


@pytest.mark.parametrize("at_hours", [0.0, IN_RAMP, IN_COOLING])
@pytest.mark.parametrize("kind", ["short", "open"])
def test_a_failure_outside_stress_is_found_too(tmp_path, kind, at_hours):
    rehearse(tmp_path, fault(kind, at_hours, device=1)).assert_sound(tripped=[1])


SPIKES = [fault("noise_spike", IN_STRESS + step / 20, device=step % 6 + 1) for step in range(12)]


def test_one_noisy_reading_trips_nothing(tmp_path):
    rehearse(tmp_path, *SPIKES).assert_sound()


def test_without_confirmation_noise_would_trip(tmp_path, monkeypatch):
    monkeypatch.setattr(thresholds, "CONFIRMATIONS", 0)
    # The comparison with the total current is a second guard, which sees some of these spikes.
    monkeypatch.setattr("rig.safety.current_rules.scanner_disagrees", lambda *arguments: None)
    assert rehearse(tmp_path, *SPIKES, wiring=UNSTATED).state.tripped


def test_shorts_that_sag_the_bus_are_all_isolated_and_no_other(tmp_path):
    shorted = range(1, 10)
    run = rehearse(tmp_path, *(fault("short", device=at) for at in shorted), devices={"count": 14})
    run.assert_sound(tripped=shorted)
    assert run.holds == []


def test_many_open_at_once_wait_for_the_operator_before_they_are_tripped(tmp_path):
    run = rehearse(tmp_path, *(fault("open", device=at) for at in (1, 2, 3, 4)))
    run.assert_sound(tripped=[1, 2, 3, 4])
    assert run.holds == [("many_failed", True)]
    assert run.events("hold")[0].id < run.events("trip")[0].id


def test_every_device_failed_ends_the_run_safely(tmp_path):
    run = rehearse(tmp_path, *(fault("short", device=at) for at in range(1, 7)))
    run.assert_sound("failed", tripped=range(1, 7))
    assert "Every device has failed" in run.state.reason


def test_a_stuck_relay_is_named_and_left_to_its_fuse(tmp_path):
    run = rehearse(tmp_path, fault("stuck_relay", 0.0, device=3), fault("short", device=3), wiring=UNSTATED)
    run.assert_sound(tripped=[3])
    (stuck,), (isolated,) = run.events("stuck_relay"), run.events("isolated")
    assert (stuck.device, isolated.device, run.holds) == ("3", "3", [])
    assert run.bench_hours(isolated) * 3600 >= run.truth["faults"][1]["fuse_blown_s"] - 1


def test_a_stuck_relay_is_named_and_its_short_stays_on_a_bus_that_can_bear_it(tmp_path):
    run = rehearse(tmp_path, fault("stuck_relay", 0.0, device=3), fault("short", device=3))
    run.assert_sound(tripped=[3])
    (stuck,) = run.events("stuck_relay")
    assert (stuck.device, run.holds, run.state.left_on_bus) == ("3", [], [3])
    assert run.file.devices.stress_hours[0] == pytest.approx(2.0, abs=0.01)


def test_the_bias_stops_if_that_fuse_does_not_act(tmp_path):
    faults = fault("stuck_relay", 0.0, device=3), fault("short", device=3)
    run = rehearse(tmp_path, *faults, wiring=UNSTATED | {"limiter_ohm": 30_000.0})  # 19 mA never blows it.
    assert run.holds[0] == ("stuck_relay", True)
    assert "device 3" in run.events("hold")[0].message
    assert (run.bench_hours(run.events("hold")[0]) - IN_STRESS) * 3600 < 120 + 45
    run.assert_sound("failed", tripped=[3])


def test_a_scanner_that_reads_overload_everywhere_trips_nothing(tmp_path, when):
    def overload_for_a_minute(session):
        scanner, until_s = session.station.meter.driver, session.clock.now() + 60
        read = scanner.read_leakage_a
        scanner.read_leakage_a = lambda at, fine=False: (
            [np.inf] * len(at) if session.clock.now() < until_s else read(at, fine)
        )

    when(past(0.5), overload_for_a_minute)
    run = rehearse(tmp_path)
    run.assert_sound()
    assert run.holds == [("scanner", False)]


def test_a_shorted_pulser_lead_trips_nothing_unasked(tmp_path, when):
    def short_the_lead(session):
        session.station.pulser.driver.fire = lambda pulse: PulseReading(0.001, pulse.collector_a, False)

    when(past(0.5), short_the_lead)
    when(in_phase("hold"), lambda session: delattr(session.station.pulser.driver, "fire"))
    run = rehearse(tmp_path)
    run.assert_sound()
    assert run.holds == [("welded_select", True)]

"""What happens to a bench while it waits, and on its way to the end of a run."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from analysis.sources.run_file import read_telemetry
from rig import UsageError, read_status
from rig.runs.resuming import resume_run
from rig.safety.interruptions import Stopping
from tests.rig.short_runs import (
    QUIET,
    bench_of,
    fault,
    in_phase,
    injecting,
    past,
    posting,
    rehearse,
    run_briefly,
)

BRIEF = {"profile": {"stress_hours": 0.1}, "devices": {"count": 2}}
BAKE = {
    "devices": {"count": 3, "empty": [], "controls": []},
    "readouts": {"cooled_at_stress_hours": [0.0, 0.3]},
}


def switch_on_by_hand(session):
    session.station.supply.once(lambda supply: supply.switch(True))
    session.clock.sleep(1)


def test_a_supply_that_is_switched_on_during_a_hold_or_a_read_out_calls_the_operator(tmp_path, when):
    when(past(0.05), injecting("setpoint_changed", instrument="oven"))
    when(in_phase("hold"), switch_on_by_hand)
    when(in_phase("manual_readout", readouts=1), switch_on_by_hand)
    result = run_briefly(tmp_path, "simple", profile={"stress_hours": 0.1})
    assert result.holds == [("setpoint", False), ("supply_on", True), ("supply_on", True)]
    assert "600 V was measured" in result.events("hold")[1].message


def test_a_held_bench_is_not_called_safe_while_nothing_measures_its_bus(tmp_path, when):
    def after(seconds):
        return lambda session: session.clock.utc() > session.state.hold_since_utc + seconds

    def lose_the_links(session):
        for role in ("supply", "meter"):
            injecting("link_down", instrument=role, duration_s=200)(session)

    def look(session):
        session.journal.commit()
        status = read_status(tmp_path)
        seen.append((status.verified_safe, status.bias))

    seen = []
    when(past(0.01), posting("pause"))
    when(in_phase("hold"), lose_the_links)
    for seconds in (150, 400):
        when(after(seconds), look)
    when(bool, posting("abort"))
    run_briefly(tmp_path, "simple")
    assert seen == [(False, "unknown"), (True, "off")]


def test_a_held_bench_is_not_called_safe_with_another_supply_while_the_oven_is_silent(tmp_path, when):
    def exchange(session):
        injecting("link_down", instrument="oven", duration_s=900)(session)
        injecting("swapped", instrument="supply")(session)
        injecting("link_down", instrument="supply", duration_s=60)(session)

    was_safe = []
    when(past(0.01), posting("pause"))
    when(in_phase("hold"), exchange)
    when(
        lambda session: "swapped" in session.state.hold.causes,
        lambda session: was_safe.append(session.state.verified_safe),
    )
    when(bool, posting("abort"))
    run_briefly(tmp_path, "simple")
    assert was_safe == [False]


def test_an_open_door_does_not_hide_a_heater_that_is_stuck_on(tmp_path, when):
    when(past(0.05), injecting("door", duration_s=900))
    when(in_phase("hold"), injecting("heater_stuck_on", duration_s=600))
    result = rehearse(tmp_path, **BRIEF)
    assert "The oven reached" in result.events("hold")[1].message


@pytest.mark.parametrize("outcome", ["aborted", "failed"])
def test_a_link_that_is_briefly_down_at_the_end_does_not_leave_the_heater_on(tmp_path, when, outcome):
    def end_with_a_silent_oven(session):
        injecting("link_down", instrument="oven", duration_s=12)(session)
        (posting("abort") if outcome == "aborted" else injecting("short", 1))(session)

    when(past(0.05), end_with_a_silent_oven)
    result = rehearse(tmp_path, **BRIEF | {"devices": {"count": 1}})
    assert (result.state.outcome, result.truth["heater_on"]) == (outcome, False)


def test_a_sensor_that_freezes_just_below_the_band_is_tested_and_keeps_the_heater_off(tmp_path, when):
    when(lambda session: 132.0 < (session.state.temperature_c or 0) < 133.0, injecting("sensor_frozen"))
    when(in_phase("hold"), posting("abort"))
    result = rehearse(tmp_path, **BRIEF, watch={"poll_s": 5.0, "scan_s": 5.0})
    assert result.holds == [("sensor", False)] and result.state.sensor.is_frozen


def test_a_door_that_only_the_supply_can_see_is_still_seen_after_a_mains_loss(tmp_path, when):
    when(past(0.05), injecting("mains_loss", duration_s=30))
    when(in_phase("hold"), injecting("door", after_s=40, duration_s=200))
    assert ("door", True) in run_briefly(tmp_path, "simple", profile={"stress_hours": 0.1}).holds


def test_without_a_switch_the_door_is_still_polled_during_an_automatic_hold(tmp_path, when):
    when(past(0.05), injecting("setpoint_changed", instrument="oven"))
    when(in_phase("hold"), injecting("door", after_s=25, duration_s=4))
    watch = {"poll_s": 3.0, "scan_s": 40.0, "watchdog_s": 80.0}
    assert ("door", True) in run_briefly(tmp_path, "simple", profile={"stress_hours": 0.1}, watch=watch).holds


@pytest.mark.parametrize("is_live", [False, True])
def test_accepting_another_instrument_lifts_no_other_obstacle(tmp_path, when, is_live):
    def swap_the_meter(session):
        injecting("no_discharge", duration_s=3000.0 if is_live else 1.0)(session)
        injecting("swapped", instrument="meter")(session)
        injecting("link_down", instrument="meter", duration_s=40)(session)

    when(past(0.05), swap_the_meter)
    when(
        lambda session: session.state.hold and "swapped" in session.state.hold.causes,
        posting("resume", accept_instruments=True),
    )
    when(lambda session: "swapped" not in str(session.state.obstacle), posting("abort"))
    result = rehearse(tmp_path, **BRIEF)
    (accepted,) = result.events("warning")
    assert accepted.detail["before"]["meter"]["serial"] in accepted.message.partition("expects")[2]
    answers = [event.message for event in result.events("command")]
    assert answers[0].startswith("Cannot resume yet. TREAT THE BENCH AS LIVE" if is_live else "Resuming")


def test_a_chamber_that_was_exchanged_during_a_manual_read_out_is_not_used(tmp_path, when):
    def exchange(session):
        injecting("swapped", instrument="oven")(session)
        injecting("link_down", instrument="oven", duration_s=300)(session)

    when(in_phase("manual_readout"), exchange)
    when(in_phase("hold"), posting("abort"))
    result = run_briefly(
        tmp_path, "htsl", instruments={"oven": {"driver": "weiss_simserv", "address": ""}}, **BAKE
    )
    assert result.holds == [("swapped", True)] and result.state.stress_hours == 0


@pytest.mark.parametrize(("role", "column"), [("meter", "voltage"), ("oven", "temperature")])
def test_what_a_swapped_instrument_reads_in_the_hold_is_not_recorded(tmp_path, when, role, column):
    def exchange(session):
        injecting("swapped", instrument=role)(session)
        injecting("link_down", instrument=role, duration_s=10)(session)

    when(past(0.05), exchange)
    when(
        lambda session: session.clock.utc() > (session.state.hold_since_utc or np.inf) + 200, posting("abort")
    )
    chamber = {"oven": {"driver": "weiss_simserv", "address": ""}}
    result = run_briefly(tmp_path, "kt872a", instruments=chamber, **BRIEF)
    samples = read_telemetry(tmp_path / "run.h5")
    in_hold = getattr(samples, column)[np.array(samples.phase) == "hold"]
    assert result.holds == [("swapped", True)] and len(in_hold) > 3 and np.isnan(in_hold).all()


def test_a_swapped_oven_that_overheats_is_announced(tmp_path, when, monkeypatch):
    def exchange(session):
        monkeypatch.setattr("rig.runs.rehearsal.Rehearsal.measures", lambda self, waited_s: None)
        injecting("swapped", instrument="oven")(session)
        injecting("link_down", instrument="oven", duration_s=300)(session)
        injecting("heater_stuck_on", after_s=400)(session)

    def is_over(session):
        return "The oven reached" in session.state.reason or bench_of(session).elapsed_s > 6 * 3600

    when(in_phase("manual_readout", readouts=1), exchange)
    when(is_over, posting("abort"))
    chamber = {"oven": {"driver": "weiss_simserv", "address": ""}}
    result = run_briefly(tmp_path, "htsl", instruments=chamber, **BAKE)
    swapped, too_hot = result.events("hold")
    assert swapped.detail["cause"] == "swapped" and "The oven reached" in too_hot.message


def test_a_sensor_that_freezes_in_the_soak_of_a_cold_step_is_found_before_the_bias_goes_on(tmp_path, when):
    when(lambda session: (session.state.temperature_c or 0) < -18.1, injecting("sensor_frozen"))
    when(in_phase("hold"), posting("abort"))
    steps = [{"temperature_c": each_c, "voltage_v": 600.0, "stress_hours": 0.1} for each_c in (85.0, -20.0)]
    profile = {"stress_hours": None, "ramp_c_per_min": 3.0, "step": steps}
    result = run_briefly(
        tmp_path, "steps", devices=BAKE["devices"], profile=profile, readouts={"cooled_at_stress_hours": []}
    )
    assert result.holds == [("sensor", False)]
    assert not any("Stress at -20" in event.message for event in result.events("phase"))


def test_an_outage_while_a_bake_cools_makes_its_read_out_late(tmp_path, when):
    when(in_phase("cooling"), injecting("mains_loss", duration_s=3 * 3600))
    readouts = BAKE["readouts"] | {"window_hours": 2.0, "missed_window_extra_hours": 0.0}
    result = run_briefly(tmp_path, "htsl", **BAKE | {"readouts": readouts})
    assert result.readouts[-1].off_bias_s > 3 * 3600 and len(result.events("window")) == 1


def stop(session):
    raise Stopping("Ctrl-C")


def remove_pulser(config):
    """Returns the config's earlier text."""
    text = config.read_text("utf-8")
    keys = tomllib.loads(text)
    del keys["instruments"]["pulser"]
    keys["instruments"]["meter"].pop("rail_channels", None)
    config.write_text(tomli_w.dumps(keys), "utf-8")
    return text


def test_a_hot_read_out_that_was_asked_for_is_taken_by_hand_once_the_pulser_is_removed(tmp_path, when):
    when(past(0.05), posting("measure", "hot"))
    when(in_phase("readout", readouts=1), stop)
    result = rehearse(tmp_path, **BRIEF)
    remove_pulser(tmp_path / "config.toml")
    resume_run(tmp_path, QUIET)
    assert [readout.kind for readout in result.readouts] == ["cooled", "manual", "manual"]


def test_a_device_that_is_seated_before_the_baseline_is_taken_again_is_stressed(tmp_path):
    faults = fault("empty", 0, device=2, duration_s=1500), fault("reversed_bias", 0, duration_s=1500)
    result = run_briefly(tmp_path, "kt872a", *faults, devices={"count": 3}, profile=BRIEF["profile"])
    assert len(result.warnings("empty")) == 1 and result.holds[0] == ("polarity", True)
    assert result.file.devices.stress_hours[1] == result.file.devices.stress_hours[0] > 0.09


def test_the_total_current_is_measured_anew_with_a_spare_supply(tmp_path, when):
    def exchange(session):
        injecting("link_down", instrument="supply", duration_s=60)(session)
        injecting("swapped", instrument="supply")(session)
        session.state.balance = replace(session.state.balance, total_a=session.state.balance.total_a - 7e-3)

    when(past(0.05), exchange)  # The old supply now seems to have read 7 mA less than the spare does.
    when(
        lambda session: session.state.hold and "swapped" in session.state.hold.causes,
        posting("resume", accept_instruments=True),
    )
    result = rehearse(tmp_path, **BRIEF | {"profile": {"stress_hours": 0.15}})
    assert result.state.outcome == "complete" and ("over_current", True) not in result.holds


def test_a_manual_read_out_that_was_called_stays_manual_when_the_pulser_is_put_back(tmp_path, when):
    when(past(0.05), stop)
    result = rehearse(tmp_path, **BRIEF)
    config = tmp_path / "config.toml"
    with_pulser = remove_pulser(config)
    when(in_phase("manual_readout", readouts=1), stop)
    resume_run(tmp_path, QUIET)
    config.write_text(with_pulser, "utf-8")
    resume_run(tmp_path, QUIET)
    assert [readout.kind for readout in result.readouts] == ["cooled", "manual"]


def test_a_swapped_pulser_that_is_put_back_is_noticed(tmp_path, when):
    def exchange_twice(session):
        injecting("swapped", instrument="pulser", duration_s=300)(session)
        injecting("link_down", instrument="pulser", duration_s=20)(session)
        injecting("link_down", instrument="pulser", after_s=290, duration_s=30)(session)

    when(in_phase("readout", readouts=1), exchange_twice)
    result = rehearse(tmp_path, **BRIEF)
    assert result.state.outcome == "complete" and ("swapped", True) in result.holds


def test_the_thermometers_keep_their_columns_when_the_config_is_changed(tmp_path, when):
    def resume_with(channels):
        keys = tomllib.loads(config.read_text("utf-8"))
        keys["instruments"]["meter"]["thermometer_channels"] = channels
        config.write_text(tomli_w.dumps(keys), "utf-8")
        resume_run(tmp_path, QUIET)

    when(past(0.05), stop)
    meter, config = {"driver": "keysight_daq", "thermometer_channels": [337, 338]}, tmp_path / "config.toml"
    result = rehearse(tmp_path, instruments={"meter": meter}, **BRIEF)
    with pytest.raises(UsageError, match="has recorded 2 thermometers"):
        resume_with([338])
    resume_with([])
    assert (result.state.outcome, result.state.board_c) == ("complete", [None, None])
    assert np.nanmax(read_telemetry(tmp_path / "run.h5").board_temperature, axis=0) == pytest.approx(
        [135] * 2, abs=3
    )


def test_a_chamber_whose_sensor_freezes_just_above_the_reference_is_tested_before_the_read_out(
    tmp_path, when
):
    def is_nearly_there(session):
        return in_phase("settling", readouts=1)(session) and session.state.temperature_c < 31.9

    when(is_nearly_there, injecting("sensor_frozen"))
    when(in_phase("hold"), posting("abort"))
    chamber = {"oven": {"driver": "weiss_simserv", "address": ""}}
    result = run_briefly(tmp_path, "kt872a", instruments=chamber, watch={"scan_s": 20.0}, **BRIEF)
    assert result.holds == [("sensor", False)] and len(result.readouts) == 1


def test_the_bleeders_current_is_no_failure_once_the_ammeter_is_removed(tmp_path, when):
    when(past(0.05), stop)
    result = run_briefly(tmp_path, "manual", profile={"stress_hours": 0.15}, wiring={"limiter_ohm": 56e3})
    keys = tomllib.loads((tmp_path / "config.toml").read_text("utf-8"))
    del keys["instruments"]["ammeter"]
    (tmp_path / "config.toml").write_text(tomli_w.dumps(keys), "utf-8")
    resume_run(tmp_path, QUIET)
    assert (result.state.outcome, result.state.unnamed_failures, result.holds) == ("complete", 0, [])


def test_no_ammeter_is_added_once_the_supply_has_set_the_normal_total(tmp_path, when):
    when(past(0.05), stop)
    run_briefly(tmp_path, "simple", instruments={"meter": None})
    keys = tomllib.loads((tmp_path / "config.toml").read_text("utf-8"))
    keys["instruments"]["ammeter"] = {"driver": "keysight_dmm", "address": ""}
    (tmp_path / "config.toml").write_text(tomli_w.dumps(keys), "utf-8")
    with pytest.raises(UsageError, match=r"Remove instruments\.ammeter"):
        resume_run(tmp_path, QUIET)


def test_the_operator_is_asked_at_once_to_cool_a_bake_whose_board_is_warm(tmp_path):
    oven = {"driver": "modbus_oven", "model": "watlow_f4t", "address": "", "read_only": True}
    result = run_briefly(tmp_path, "soak", instruments={"oven": oven}, world={"gradient_c": 6.0})
    cooling = next(event for event in result.events("phase") if event.detail["phase"] == "cooling")
    assert result.events("set_oven")[-1].time_utc - cooling.time_utc < 120


def test_a_resume_puts_no_bias_on_an_oven_that_is_still_too_hot(tmp_path, when):
    when(in_phase("cooling"), injecting("heater_stuck_on", duration_s=110))
    when(in_phase("hold"), stop)
    sections = BRIEF | {"watch": {"poll_s": 5.0, "scan_s": 10.0}}
    result = run_briefly(tmp_path, "kt872a", world={"oven_cooling_minutes": 120.0}, **sections)
    biased_at_c = []
    when(
        lambda session: session.state.bias == "on",
        lambda session: biased_at_c.append(session.state.temperature_c),
    )
    when(bool, posting("abort"))
    resume_run(tmp_path, QUIET)
    assert result.holds == [("over_temperature", True)] and biased_at_c[0] <= 137


def test_one_noisy_reading_of_an_isolated_position_holds_nothing(tmp_path, when):
    when(past(0.03), injecting("shunt", 2, ohm=1.0, duration_s=100))
    when(
        lambda session: any(trip.isolated for trip in session.state.trips),
        injecting("noise_spike", 2, after_s=60),
    )
    result = run_briefly(tmp_path, "simple", wiring={"limiter_max_w": 5.0})
    assert (result.state.outcome, result.holds) == ("complete", [("stuck_relay", True)])


def test_the_operator_is_asked_again_for_an_oven_that_passes_through_its_band(tmp_path, when):
    when(in_phase("soak"), lambda session: bench_of(session).set_oven(139.0))
    by_hand = {"oven": {"driver": "eurotherm", "address": "", "read_only": True}}
    profile = {"soak_s": 900.0, "stress_hours": 0.1}
    result = run_briefly(tmp_path, "manual", instruments=by_hand, profile=profile)
    asked_c = [event.detail["temperature_c"] for event in result.events("set_oven")]
    assert asked_c.count(135.0) == 2 and result.holds == []


def test_a_spare_supply_that_is_accepted_at_a_resume_shows_the_bench_safe(tmp_path, when):
    when(past(0.05), lambda session: (injecting("swapped", instrument="supply")(session), stop(session)))
    result = run_briefly(tmp_path, "channels", profile={"stress_hours": 0.1})
    resume_run(tmp_path, QUIET, accept_instruments=True)
    assert "The bench is safe" in result.events("resumed")[0].message


def test_the_total_current_is_measured_anew_with_a_spare_supply_that_a_resume_accepts(tmp_path, when):
    def exchange(session):
        injecting("swapped", instrument="supply")(session)
        session.state.balance = replace(session.state.balance, total_a=session.state.balance.total_a - 7e-3)
        stop(session)

    when(past(0.05), exchange)  # The old supply now seems to have read 7 mA less than the spare does.
    result = rehearse(tmp_path, **BRIEF | {"profile": {"stress_hours": 0.15}})
    resume_run(tmp_path, QUIET, accept_instruments=True)
    assert result.state.outcome == "complete" and result.holds == []


def test_a_read_out_by_the_calendar_after_a_hold_is_not_late_for_the_window_before(tmp_path, when):
    when(in_phase("ramp", readouts=2), injecting("door", duration_s=4 * 3600))
    readouts = {"cooled_at_stress_hours": [0.0, 0.1], "cooled_cron": "0 */3 * * *", "window_hours": 2.0}
    result = run_briefly(
        tmp_path, "htrb", devices=BAKE["devices"], profile={"stress_hours": 0.2}, readouts=readouts
    )
    assert result.state.outcome == "complete" and result.events("window") == []


def test_the_test_at_low_voltage_opens_no_window_for_a_lot_that_has_had_no_stress(tmp_path):
    readouts = {"cooled_at_stress_hours": [0.0], "cooled_cron": "0 */3 * * *", "window_hours": 2.0}
    sections = {"devices": BAKE["devices"], "profile": {"stress_hours": 0.1}, "readouts": readouts}
    result = run_briefly(tmp_path, "htrb", fault("reversed_bias", 0, duration_s=5 * 3600), **sections)
    assert result.holds[0] == ("polarity", True) and result.events("window") == []
    assert result.readouts[1].stress_hours > 0

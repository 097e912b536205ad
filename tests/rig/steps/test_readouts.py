"""Read-outs check themselves."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import simulators
from analysis.sources.run_format import Reading
from drivers import PulseReading
from drivers.pulsers.keithley_2461 import Keithley2461
from rig.steps.pulsing import Pulsing
from rig.watching.fine_reader import FineReader
from tests.rig.short_runs import IN_RAMP, bench_of, fault, in_phase, injecting, past, posting, rehearse

BRIEF = {"stress_hours": 0.3}
HOT_TWICE = {"profile": {"stress_hours": 0.5}, "readouts": {"hot_every_stress_hours": 0.2}}


def true_v(run):
    """At the short run's 45 °C, and 0.2 % higher for each kelvin above 30."""
    return run.true("u_ce_sat_mv") / 1000 * (1 + 0.002 * (run.readouts[-1].temperature_c - 30))


def test_a_cooled_reading_is_the_mean_of_two_closings_with_both_currents(tmp_path):
    run = rehearse(tmp_path, profile=BRIEF, devices={"count": 20})
    readouts, closings = run.file.readouts, run.file.closings
    last = closings.readout == 1
    assert closings.position[last].tolist() == np.repeat(range(1, 21), 2).tolist() and closings.used.all()
    np.testing.assert_allclose(readouts.u_ce_sat[1], closings.voltage[last].reshape(20, 2).mean(axis=1))
    np.testing.assert_allclose([closings.collector_current / 7, closings.base_current / 3.5], 1, rtol=0.01)
    np.testing.assert_allclose(readouts.u_ce_sat_uncertainty[1], 0.013 / np.sqrt(2), rtol=0.3)
    assert np.isnan(readouts.u_ce_sat_corrected).all()


def test_resistance_in_the_base_leads_gives_right_readings_with_the_presets(tmp_path):
    run = rehearse(tmp_path, world={"base_loop_ohm": 1.5}, profile=BRIEF)
    run.assert_quiet()
    np.testing.assert_allclose(run.file.readouts.u_ce_sat[-1], true_v(run), atol=0.03)


def test_no_baseline_is_stored_without_its_base_current(tmp_path):
    run = rehearse(tmp_path, world={"base_loop_ohm": 3.0})
    run.assert_sound("failed")
    assert set(run.holds) == {("wrong_current", True)} and run.readouts == []
    assert "7.00 A and 2.0" in run.events("hold")[0].message


@pytest.mark.parametrize(("positions", "holds"), [({2}, []), ({1, 2, 3, 4}, [("wrong_current", True)])])
def test_a_reading_without_its_collector_current_is_not_good(tmp_path, monkeypatch, when, positions, holds):
    fire = Pulsing.fire

    def weak(pulsing, collector_a, base_a):
        found = fire(pulsing, collector_a, base_a)
        return (
            replace(found, current_a=min(found.current_a, 3.1)) if pulsing._position in positions else found
        )

    when(past(0.1), lambda session: monkeypatch.setattr(Pulsing, "fire", weak))
    run = rehearse(tmp_path, profile=BRIEF)
    run.assert_sound()
    assert run.file.readouts.status[-1].tolist() == [
        Reading.WRONG_CURRENT * (at in positions) for at in range(1, 7)
    ]
    assert run.holds == holds and "3.10 A" in run.warnings("currents")[0].message


@pytest.mark.parametrize("mv", [200.0, None])
@pytest.mark.parametrize(("at_hours", "row"), [(0.0, 0), (IN_RAMP, 1), (1.05, 2), (1.5, 3)])
def test_one_bad_closing_is_taken_again_and_both_are_kept(tmp_path, at_hours, row, mv):
    run = rehearse(tmp_path, fault("bad_contact", at_hours, device=3, mv=mv), **HOT_TWICE)
    run.assert_sound()
    assert [event.device for event in run.events("retaken")] == ["3"] and run.holds == []
    closings = run.file.closings
    (aside,) = np.flatnonzero(~closings.used)
    assert (closings.readout[aside], closings.position[aside]) == (row, 3)
    used = closings.used & (closings.readout == row) & (closings.position == 3)
    assert run.file.readouts.u_ce_sat[row, 2] == pytest.approx(closings.voltage[used].mean())
    assert mv is None or closings.voltage[aside] - closings.voltage[used].mean() == pytest.approx(
        0.2, abs=0.05
    )


def test_a_hot_reading_that_is_likely_takes_one_closing(tmp_path):
    closings = rehearse(tmp_path, **HOT_TWICE).file.closings
    assert np.bincount(closings.readout).tolist() == [12, 12, 6, 12]


def test_readings_that_never_agree_are_not_used(tmp_path):
    bad = [fault("bad_contact", IN_RAMP, device=3, mv=mv) for mv in (300.0, 600.0, 900.0, 1200.0, 1500.0)]
    run = rehearse(tmp_path, *bad, profile=BRIEF)
    run.assert_sound()
    assert (
        run.file.readouts.status[-1, 2] == Reading.NOT_MEASURED and run.warnings("contact")[0].device == "3"
    )


@pytest.mark.parametrize("guarded", [True, False])
def test_a_welded_select_relay_is_found_before_the_bias_returns(tmp_path, monkeypatch, guarded):
    if not guarded:
        monkeypatch.setattr("rig.safety.readout_rules.conducts", lambda *pulse: False)
    run = rehearse(tmp_path, fault("welded_select", IN_RAMP, device=6, duration_s=5400), **HOT_TWICE)
    assert ("bias_with_pulser" in {violation["rule"] for violation in run.truth["violations"]}) != guarded
    if guarded:
        run.assert_sound()
        assert run.holds == [("welded_select", True)] and "position 6" in run.events("hold")[0].message


def test_a_weld_that_a_hold_hid_is_found_before_cooling_under_bias(tmp_path, when):
    def door_with_a_relay_closed(session):
        bench = session.journal._bench.__self__
        session.state.requested = "cooled"
        bench.inject(simulators.Fault(at_hours=0, kind="door", duration_s=30))

    when(lambda session: session.state.readouts and session.state.pulsing, door_with_a_relay_closed)
    run = rehearse(tmp_path, fault("welded_select", IN_RAMP, device=2), **HOT_TWICE)
    run.assert_sound("failed")
    assert ("welded_select", True) in run.holds


def test_the_reference_takes_the_pulsers_drift_out_and_the_raw_readings_stay(tmp_path):
    run = rehearse(
        tmp_path, world={"pulser_drift_pct": 100.0}, wiring={"reference_ohm": 0.5}, devices={"count": 20}
    )
    run.assert_quiet()
    readouts = run.file.readouts
    true_gain = 1 + (readouts.time - readouts.time[0]) / 3600 / 240
    np.testing.assert_allclose(readouts.reference_gain, true_gain, atol=0.005)
    np.testing.assert_allclose(
        readouts.u_ce_sat_corrected * readouts.reference_gain[:, None], readouts.u_ce_sat
    )
    assert true_gain[-1] > 1.015 and np.sum(run.file.closings.position == 21) == 12 + 4 + 12


def test_a_reference_that_does_not_read_corrects_nothing_and_says_so(tmp_path, when):
    def unplug(session):
        world = session.journal._bench.__self__._world
        world.spec = replace(world.spec, reference_ohm=0.6)

    when(in_phase("cooling"), unplug)
    run = rehearse(tmp_path, wiring={"reference_ohm": 0.5}, profile=BRIEF)
    assert "reads 0.6" in run.warnings("reference")[0].message
    assert np.isnan(run.file.readouts.reference_gain).tolist() == [False, True]


def test_a_run_that_knows_its_specification_measures_again_near_a_limit(tmp_path):
    plain = rehearse(tmp_path / "plain", profile=BRIEF).file
    highest = int(plain.readouts.u_ce_sat[-1].argmax())
    spec = tmp_path / "spec.toml"
    limit_mv = 1000 * plain.readouts.u_ce_sat[-1, highest]
    spec.write_text(f'format_version = 1\n[[parameter]]\nname = "u_ce_sat"\nmax = {limit_mv}\n', "utf-8")
    found = rehearse(tmp_path / "run", profile=BRIEF, run={"specification": str(spec)}).file
    taken = np.bincount(found.closings.position[found.closings.readout == 1])[1:]
    assert (
        taken[highest] > 2 and sorted(taken)[:3] == [2, 2, 2] and "u_ce_sat" in found.provenance.specification
    )
    assert np.bincount(found.closings.position[found.closings.readout == 0])[1:].min() == 4


@pytest.mark.parametrize("count", [2, 6])
def test_a_loose_pulser_lead_always_calls_the_operator_before_anything_is_tripped(tmp_path, when, count):
    def unplug(session):
        session.state.acknowledged = ["many_failed"]  # As after an earlier read-out.
        session.station.pulser.driver.fire = lambda pulse: PulseReading(5.0, 0.0, True, 0.0)

    when(past(0.1), unplug)
    when(in_phase("hold"), lambda session: delattr(session.station.pulser.driver, "fire"))
    run = rehearse(tmp_path, profile=BRIEF, devices={"count": count})
    run.assert_sound()
    assert run.holds == [("many_failed", True)] and run.state.asked_about == []


def test_no_baseline_is_stored_from_a_collector_source_at_its_limit(tmp_path, monkeypatch):
    fire = Pulsing.fire

    def limited(pulsing, collector_a, base_a):
        found = fire(pulsing, collector_a, base_a)
        return replace(found, current_a=3.1, limited=True) if found.current_a > 3.1 else found

    monkeypatch.setattr(Pulsing, "fire", limited)
    run = rehearse(
        tmp_path, devices={"count": 1}, watch={"poll_s": 40.0, "scan_s": 120.0, "watchdog_s": 120.0}
    )
    assert set(run.holds) == {("wrong_current", True)} and run.readouts == []


def test_a_baseline_that_has_read_only_a_control_is_not_accepted(tmp_path, when):
    when(in_phase("hold"), posting("resume"))
    when(in_phase("readout"), bool)
    when(lambda session: session.state.phase in ("hold", "ramp"), posting("abort"))
    long_leads = [fault("two_wire", 0.0, device=at, ohm=2.0) for at in (1, 2)]
    run = rehearse(tmp_path, *long_leads, devices={"count": 3, "controls": [3]}, profile=BRIEF)
    assert run.holds == [("wrong_current", True)] * 2 and run.readouts == []


def test_a_bad_contact_is_set_aside_in_a_lot_of_one(tmp_path):
    run = rehearse(
        tmp_path, fault("bad_contact", 0.0, device=1, mv=200.0), devices={"count": 1}, profile=BRIEF
    )
    assert len(run.events("retaken")) == 1 and run.file.closings.used.tolist()[:3] == [False, True, True]


def test_a_pulser_that_cannot_measure_its_base_current_is_said_to(tmp_path, monkeypatch):
    fire = Keithley2461.fire
    monkeypatch.setattr(Keithley2461, "fire", lambda *call: replace(fire(*call), base_a=None))
    run = rehearse(tmp_path, fault("open", 0.0, device=2), profile=BRIEF)
    run.assert_sound(tripped=[2])
    assert ["not verified in any reading" in event.message for event in run.events("warning")] == [True]


def test_the_pulser_names_a_short_an_open_and_a_failed_control(tmp_path):
    faults = fault("short", 0.0, device=1), fault("open", 0.0, device=2), fault("open", 0.0, device=6)
    run = rehearse(tmp_path, *faults, devices={"controls": [6]}, profile=BRIEF)
    run.assert_sound(tripped=[1, 2])
    short, opened = (event.message for event in run.events("trip"))
    assert (
        "conducts with no base drive (short" in short and "takes no current from the pulser (open" in opened
    )
    assert [event.message for event in run.warnings("control")] == ["The control 6 reads open."] * 2
    assert run.truth["connected"] == []  # Ready for the next lot.


@pytest.mark.parametrize(
    ("setting", "read"), [("off", [False, False]), ("baseline", [True, False]), ("cooled", [True, True])]
)
def test_the_gain_is_read_when_the_config_says(tmp_path, setting, read):
    run = rehearse(tmp_path, readouts={"h21e": setting}, profile=BRIEF)
    gains = run.file.readouts.h21e
    assert np.isfinite(gains).tolist() == [[each] * 6 for each in read]
    assert not read[1] or gains[1] == pytest.approx(run.true("h21e"), rel=0.01)


def test_a_call_about_weak_pulses_does_not_excuse_a_lead_left_loose(tmp_path, monkeypatch):
    fire = Pulsing.fire

    def weak_and_then_unplugged(pulsing, collector_a, base_a):
        state, found = pulsing._session.state, fire(pulsing, collector_a, base_a)
        if state.acknowledged == ["wrong_current"]:
            return PulseReading(5.0, 0.0, True, 0.0)
        weak = state.readouts and not state.acknowledged
        return replace(found, current_a=min(found.current_a, 3.1)) if weak else found

    monkeypatch.setattr(Pulsing, "fire", weak_and_then_unplugged)
    run = rehearse(tmp_path, profile=BRIEF)
    run.assert_sound()
    assert run.holds == [("wrong_current", True), ("many_failed", True)]


CURVE = {"profile": BRIEF, "readouts": {"curve_currents_a": [7.0]}}


def test_the_curve_is_taken_again_if_its_closing_is_set_aside(tmp_path):
    found = rehearse(tmp_path, fault("bad_contact", 0.0, device=3, mv=200.0), **CURVE).file
    np.testing.assert_allclose(found.curve.u_ce_sat[0], found.readouts.u_ce_sat[0], atol=0.04)
    assert np.isfinite(found.readouts.h21e[0]).all()


def test_closings_that_never_agree_give_no_curve_and_no_gain(tmp_path):
    bad = [fault("bad_contact", 0.0, device=3, mv=mv) for mv in (300.0, 600.0, 900.0, 1200.0, 1500.0)]
    found = rehearse(tmp_path, *bad, **CURVE).file
    assert found.curve.status[0, 2] == found.readouts.h21e_status[0, 2] == Reading.NOT_MEASURED


def test_i_ceo_is_no_reading_where_the_bias_is_known_not_to_reach(tmp_path):
    run = rehearse(tmp_path, fault("unfed", IN_RAMP, device=2), readouts={"i_ceo": "cooled"}, profile=BRIEF)
    assert run.file.readouts.i_ceo_status.tolist() == [[0] * 6, [0, Reading.NOT_MEASURED, 0, 0, 0, 0]]


@pytest.mark.parametrize("duration_s", [None, 3600], ids=["for good", "mended"])
def test_the_baseline_i_ceo_of_a_lead_that_was_never_on_is_no_reading(tmp_path, duration_s):
    loose = [fault("unfed", 0.0, device=position, duration_s=duration_s) for position in range(1, 5)]
    found = rehearse(tmp_path, *loose, devices={"count": 10}, profile=BRIEF).file.readouts
    assert found.i_ceo_status[0].tolist() == [Reading.NOT_MEASURED] * 4 + [Reading.OK] * 6
    assert np.isnan(found.i_ceo[0, :4]).all()


def test_the_time_off_bias_runs_on_through_a_hold_while_i_ceo_is_read(tmp_path, when):
    def reads_i_ceo(session):
        return session.state.readouts and "I_CEO" in session.state.reason and session.state.voltage_v > 400

    when(
        reads_i_ceo,
        lambda session: session.journal._bench.__self__.inject(
            simulators.Fault(at_hours=0, kind="door", duration_s=30)
        ),
    )
    run = rehearse(tmp_path, readouts={"i_ceo": "cooled"}, profile=BRIEF)
    cooled = next(
        later for earlier, later in pairwise(run.events("phase")) if earlier.detail["phase"] == "cooling"
    )
    assert run.holds == [("door", True)]
    assert run.readouts[1].off_bias_s == pytest.approx(run.readouts[1].time_utc - cooled.time_utc, abs=10)


def test_a_reference_missing_at_the_baseline_is_said_to_correct_nothing_at_all(tmp_path, when):
    def misfit(session):
        world = session.journal._bench.__self__._world
        world.spec = replace(world.spec, reference_ohm=0.6)

    when(in_phase("settling"), misfit)
    run = rehearse(tmp_path, wiring={"reference_ohm": 0.5}, profile=BRIEF)
    assert "no read-out of this run is corrected" in run.warnings("reference")[0].message


def test_a_brief_break_in_the_pulsers_lead_trips_nothing_and_loses_no_reading(tmp_path, when):
    def break_the_lead(session):
        for position in session.positions:
            injecting("open", position, duration_s=15.0)(session)

    when(lambda session: session.state.readouts and session.state.last_selected == 2, break_the_lead)
    result = rehearse(tmp_path, profile={"stress_hours": 0.05}, readouts={"hot_every_stress_hours": 0.0})
    result.assert_sound()
    assert None not in result.readouts[-1].u_ce_sat_v.values and result.events("retaken")


def test_a_short_during_the_reading_of_i_ceo_does_not_lift_the_other_devices_values(tmp_path, monkeypatch):
    read, shorts = FineReader.read, [injecting("short", 6)]

    def short_and_read(reader, which):
        if shorts and reader._bias.wanted:
            shorts.pop()(reader._session)
        return read(reader, which)

    monkeypatch.setattr(FineReader, "read", short_and_read)
    result = rehearse(tmp_path, profile={"stress_hours": 0.05}, world={"return_ohm": 0.05})
    # The short's 45 mA in the return wire would add 2.3 µA to every channel.
    assert result.state.tripped == {6} and max(result.readouts[0].i_ceo_a.values[:5]) < 1e-6


def test_a_reading_of_i_ceo_that_is_always_disturbed_is_given_up(tmp_path, monkeypatch):
    read = FineReader.read

    def disturbed_at_the_baseline(reader, which):
        assert bench_of(reader._session).elapsed_s < 3 * 3600, "the run never left its baseline"
        return read(reader, which) if reader._session.state.readouts else None

    monkeypatch.setattr(FineReader, "read", disturbed_at_the_baseline)
    result = rehearse(tmp_path, profile={"stress_hours": 0.05})
    result.assert_sound()
    assert result.readouts[0].i_ceo_a.values == [None] * 6
    assert "did not settle in 20 min" in result.warnings("i_ceo")[0].message


def test_no_i_ceo_is_stored_while_a_short_is_left_on_the_bus(tmp_path):
    faults = fault("stuck_relay", 0.0, device=6), fault("short", 0.0, device=6)
    result = rehearse(tmp_path, *faults, profile={"stress_hours": 0.05})
    assert result.readouts[-1].i_ceo_a.values == [None] * 6
    assert "still conducts at position 6" in result.warnings("i_ceo")[0].message

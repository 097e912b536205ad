"""The watch's parts on their own, on a bench that is only a clock and a list of events."""

from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from analysis.sources.run_format import Reading
from benchmarks.benches import UNSTATED, make_config
from drivers import BiasLimits, OvenReading, SupplyReading
from rig.host.clock import VirtualClock
from rig.records import Header, RunState, Sensor
from rig.safety import thresholds
from rig.safety.interruptions import Finishing, Holding
from rig.safety.wording import amperes, positions_text
from rig.steps import readout
from rig.watching import noise
from rig.watching.bias_state import BiasState
from rig.watching.oven_watch import OvenWatch
from rig.watching.recorder import Recorder, Seen
from rig.watching.session import Session
from rig.watching.unscanned_current import UnscannedCurrent
from tests.rig.short_runs import short_config

BIAS = BiasLimits(600.0, 636.0, 0.3)
SHORT_A = 600 / 11_000


def bare_session(thermometers=0, ammeter=None, scanner=None, **sections):
    journal = SimpleNamespace(events=[], samples=[], commit=bool, locked_since_utc=None)
    journal.event = lambda kind, message, device="", **detail: journal.events.append((kind, message, detail))
    journal.sample = journal.samples.append
    station = SimpleNamespace(
        thermometers=thermometers,
        ammeter=ammeter,
        scanner=scanner,
        isolator=None,
        channels=None,
        measures_temperature=True,
    )
    header = Header("", "", {}, list("ABCDEF"), [], "", "", True, "", 0.0)
    settings = short_config(**sections).settings
    return Session(
        Path("run"), header, settings, RunState(0.0, readouts=1), journal, station, VirtualClock(0.0)
    )


def steady_bias(session):
    bias = BiasState(session.settings, session.clock)
    bias.expect(BIAS)
    bias.follow(SupplyReading(True, 600.0, 0.0, False))
    session.clock.sleep(60)
    return bias


def test_currents_and_positions_are_written_shortly():
    assert [amperes(amps) for amps in (2.5e-9, 0.99e-6, 1e-6, np.inf)] == [
        "2.5 nA",
        "990.0 nA",
        "1.0 µA",
        "an overload",
    ]
    assert [positions_text(at) for at in ([4], [9, 1, 2, 3, 5, 6])] == [
        "position 4",
        "positions 1 to 3, 5, 6, 9",
    ]


def test_a_bus_is_given_time_for_as_long_as_it_keeps_rising():
    session = bare_session()
    bias, clock = BiasState(session.settings, session.clock), session.clock
    assert not bias.is_rising and bias.age_s == 0 and not bias.is_steady
    clock.sleep(1000)
    bias.expect(BIAS)
    for volts, wait_s, is_rising in (
        (0, 2, True),
        (3.1, 2, True),
        (5.0, 2.9, True),
        (5.0, 0.2, False),
        (99, 0, True),
        (600, 0, False),
    ):
        clock.sleep(wait_s)
        bias.follow(SupplyReading(True, volts, 0.0, False))
        assert bias.is_rising == is_rising
    assert bias.age_s == pytest.approx(7.1)
    clock.sleep(52.8)
    assert not bias.is_steady
    clock.sleep(0.2)
    assert bias.is_steady


def test_a_very_short_run_waits_a_tenth_of_itself_for_the_leakage_to_settle():
    session = bare_session(profile={"stress_hours": 0.01})
    bias = BiasState(session.settings, session.clock)
    bias.expect(BIAS)
    bias.follow(SupplyReading(True, 600.0, 0.0, False))
    assert [session.clock.sleep(wait_s) or bias.is_steady for wait_s in (3.595, 0.01)] == [False, True]


def total_watch(normal_a=0.01, wiring=UNSTATED, **more):
    """On a bench with no scanner, an hour into the stress."""
    session = bare_session(wiring=wiring, **more)
    session.state.phase, session.state.stress_hours, oven = "stress", 1.0, OvenWatch(session)
    oven.temperature_c = 135.0
    watch = UnscannedCurrent(session, steady_bias(session), oven)

    def polls(*currents_a):
        for current_a in currents_a:
            session.clock.sleep(10)
            watch.check(current_a, current_a)

    polls(normal_a, normal_a)
    return session, polls


def test_an_excess_of_the_total_is_told_of_if_it_passes_and_holds_if_it_stays():
    session, polls = total_watch()
    polls(0.0249, 0.01)
    assert session.journal.events == []
    polls(*[0.0251] * 12, 0.01)
    (recorded, _, _), (kind, message, detail) = session.journal.events
    assert recorded == "total_high"
    assert (kind, detail) == ("warning", {"about": "total_current", "duration_s": 120})
    assert "was 25.1 mA for about 120 s, and is back at 10.0 mA" in message
    polls(*[0.05] * 12)
    with pytest.raises(Holding, match=r"50\.0 mA has stayed above the expected 25\.0 mA for 120 s"):
        polls(0.05)


def test_a_fixed_total_overrides_and_names_its_key():
    _, polls = total_watch(protection={"total_current_limit_ma": 20.0})
    polls(*[0.02] * 20)
    with pytest.raises(
        Holding, match=r"expected 20.0 mA.*If good devices.*total_current_limit_ma = 33 in"
    ) as held:
        polls(*[0.022] * 13)
    assert held.value.hold.needs_operator


def test_the_normal_total_follows_a_rise_slowly():
    session, polls = total_watch(0.012)
    polls(0.02)
    gap_left = 1 - 10 / thresholds.TOTAL_FOLLOWS_S  # After a poll of 10 s.
    assert session.state.normal_total_a == pytest.approx(0.02 - 0.008 * gap_left)


def test_a_board_that_draws_nothing_by_its_ammeter_calls_the_operator():
    total_watch(1.01 * 2e-6, ammeter="an ammeter")
    total_watch(0.0, ammeter="an ammeter", protection={"expect_leakage": False})
    with pytest.raises(Holding, match="may not reach the board") as held:
        total_watch(0.99 * 2e-6, ammeter="an ammeter")
    assert held.value.hold.needs_operator


def test_a_total_that_falls_away_calls_the_operator_and_withdraws_the_bias_since_it_was_normal():
    session, polls = total_watch()
    normal_utc = session.clock.utc()
    with pytest.raises(Holding, match=r"only 2\.9 mA, and was never below 10 mA before"):
        polls(0.0029)
    ((kind, _, detail),) = session.journal.events
    assert (kind, detail["reading"], detail["from_utc"]) == ("correction", "bias", normal_utc)


def test_a_low_total_is_accepted_once_the_operator_has_looked_and_the_config_expects_no_leakage():
    session, polls = total_watch(protection={"expect_leakage": False})
    session.state.acknowledged = ["no_bias"]
    polls(*[0.0029] * 20)
    assert session.state.acknowledged == [] and session.state.normal_total_a == pytest.approx(0.0029)


def test_a_board_outside_its_band_is_warned_of_once_it_has_stayed_there():
    session = bare_session(3)
    session.state.phase = "stress"
    oven, counts = OvenWatch(session), []
    for first_c in (132.9, 133.0, 132.9, 132.9, 132.9, 135.0, 132.9, 132.9, 132.9):
        oven.observe(OvenReading(135.0, 135.0, True), [first_c, 135.0, 900.0], biased=True)
        counts.append(len(session.journal.events))
        session.clock.sleep(25)
    assert counts == [0, 0, 1, 1, 2, 2, 2, 2, 2] and oven.board_c == [132.9, 135.0]
    assert [detail["thermometer"] for *_, detail in session.journal.events] == [3, 1]
    assert "position 6 gives no plausible" in session.journal.events[0][1]
    assert "position 1 reads 132.9" in session.journal.events[1][1]


@pytest.mark.parametrize(("scan_s", "longest_s"), [(10.0, 30.0), (120.0, 150.0)])
def test_samples_too_far_apart_are_a_gap(scan_s, longest_s):
    session = bare_session(watch={"scan_s": scan_s})
    recorder = Recorder(session)
    for wait_s in (0, longest_s, longest_s + 0.5):
        session.clock.sleep(wait_s)
        recorder.record(Seen(np.inf, 0.0, Reading.OK, []))
    assert [detail for *_, detail in session.journal.events] == [{"duration_s": longest_s + 0.5}]
    assert (session.journal.samples[0].voltage_v, session.journal.samples[0].status) == (
        None,
        Reading.OVERLOAD,
    )


def test_a_run_ends_when_no_device_is_left():
    session = bare_session(devices={"empty": [1, 2], "controls": [3]})
    session.state.found_empty, session.state.unproven = [4], [5, 6]
    session.trip(5, "open", "it is open")
    session.require_a_device()
    assert session.in_test.tolist() == [False] * 5 + [True] and session.state.unproven == [6]
    session.state.found_empty.append(6)
    with pytest.raises(Finishing, match="Every device has failed"):
        session.require_a_device()


@pytest.mark.parametrize("count", [3, 12])
def test_the_scanners_noise_is_measured_in_spite_of_a_wild_channel(count):
    rng, positions = np.random.default_rng(0), range(1, count + 1)
    currents_a = np.append(np.full(count, 1e-4), np.inf)
    scanner = SimpleNamespace(
        to_noisiest=1.0,
        read=lambda positions, fine: currents_a + rng.normal(0, 5e-9, count + 1),
        read_all=lambda: np.append(rng.normal(0, 1e-6, count), np.inf),
    )
    assert noise.noise_without_bias_a(scanner, count, bool) == pytest.approx(1e-6, rel=0.3)
    assert noise.noise_under_bias_a(scanner, positions, True, bool) == pytest.approx(5e-9, rel=0.3)


def test_the_noise_of_readings_in_coarse_steps_is_not_taken_for_zero():
    rng = np.random.default_rng(0)
    scanner = SimpleNamespace(
        to_noisiest=1.0, read=lambda positions, fine: 50e-9 * rng.normal(3, 0.4, 8).round()
    )
    found_a = [noise.noise_under_bias_a(scanner, range(1, 9), True, bool) for _ in range(20)]
    assert 20e-9 < min(found_a) <= max(found_a) < 60e-9  # 20 nA of noise, and 14 nA from the steps.


@pytest.mark.parametrize(
    ("over_s", "extra_hours"), [(0, None), (1, 24), (168 * 3600, 24), (168 * 3600 + 1, 48)]
)
def test_a_window_is_missed_by_the_second_and_paid_for_by_the_week(over_s, extra_hours):
    session = bare_session(readouts={"window_hours": 96.0, "missed_window_extra_hours": 24.0})
    session.state.served_stress_hours["cooled"] = 0.0
    late = readout._judge_window(session, SimpleNamespace(off_bias_s=96 * 3600 + over_s))
    assert (late and late[1]) == extra_hours and session.state.extra_stress_hours == (extra_hours or 0)


def test_the_peak_current_goes_into_the_next_sample_and_no_later_one():
    session = bare_session()
    recorder = Recorder(session)
    recorder.peak_a = 0.03
    for _ in range(2):
        recorder.record(Seen(0.0, 0.001, Reading.OK, []))
    assert [sample.peak_current_a for sample in session.journal.samples] == [0.03, 0.001]


def test_the_first_reading_after_a_restart_is_no_jump():
    session = bare_session()
    session.state.sensor = Sensor(135.0, changed_utc=-3000.0, read_utc=-5.0)
    assert OvenWatch(session).observe(OvenReading(70.0, 135.0, False), [], biased=False) is None


def test_a_broken_sensor_does_not_hide_a_board_that_is_too_hot():
    oven = OvenWatch(bare_session(2))
    assert (
        oven.observe(OvenReading(None, 135.0, False), [160.0, 161.0], biased=False).cause
        == "over_temperature"
    )


def test_a_sensor_that_reads_far_too_low_does_not_outvote_the_only_thermometer():
    oven = OvenWatch(bare_session(1))
    assert oven.observe(OvenReading(56.0, 135.0, False), [160.0], biased=False).cause == "over_temperature"


def test_devices_are_compared_only_with_those_at_the_same_voltage():
    session = bare_session()
    session.settings = make_config("channels", profile={"voltage_v": [600.0, 50.0] * 4}).settings
    assert [lot.tolist() for lot in session.lots] == [[1, 3, 5, 7], [0, 2, 4, 6]]


def test_no_time_is_counted_while_the_devices_may_be_at_the_tester_even_in_a_hold():
    session = bare_session()
    session.state.phase, recorder, hours = "hold", Recorder(session), []
    session.state.temperature_c = 135.0
    session.count.add_readout([True] * 6)
    for is_waiting in (True, True, False):
        session.state.awaiting_table = is_waiting
        session.clock.sleep(10)
        recorder.record(Seen(0.0, 0.0, Reading.OK, []))
        hours.append(session.state.equivalent_hours)
    assert hours[:2] == [0, 0] and hours[2] > 0


def test_a_lower_total_is_accepted_after_a_look_if_a_short_may_have_been_taken_out():
    session, polls = total_watch()
    session.state.lowest_total_a = SHORT_A + 0.003
    with pytest.raises(Holding, match="only 3 mA"):
        polls(0.003)
    session.state.acknowledged = ["no_bias"]
    polls(0.003, 0.003)
    assert session.state.lowest_total_a == pytest.approx(0.003)


def test_a_short_shows_in_the_cooling_although_the_lots_own_current_has_fallen_by_more():
    session, polls = total_watch(0.07, devices={"count": 100})
    session.state.phase = "cooling"
    polls(*np.linspace(0.07, 0.01, 60))
    with pytest.raises(Holding, match="has stayed above"):
        polls(*np.linspace(0.01, 0.002, 13) + SHORT_A)
    assert session.state.normal_total_a == 0.07


def test_noise_that_is_as_large_as_a_small_short_does_not_add_up_in_the_cooling():
    session, polls = total_watch(0.003, UNSTATED | {"limiter_ohm": 1e6})  # A short draws 0.6 mA.
    session.state.phase = "cooling"
    polls(*[0.003, 0.0028, 0.0026] * 100)
    assert session.journal.events == []


def test_a_partial_short_in_the_cooling_does_not_hide_the_next():
    wiring = {"limiter_ohm": 26_000.0, "limiter_max_w": 50.0}  # A full short draws 22 mA.
    session, polls = total_watch(0.003, wiring, devices={"self_heating_k_per_w": 5.0})
    session.state.phase = "cooling"
    polls(0.003, *[0.016] * 20, *[0.029] * 20)
    assert session.state.unnamed_failures == 2


def test_a_breakdown_that_takes_half_a_minute_shows_in_the_cooling():
    session, polls = total_watch(0.07, devices={"count": 100})
    session.state.phase = "cooling"
    polls(*np.linspace(0.07, 0.005, 60))
    with pytest.raises(Holding, match="has stayed above"):
        polls(0.018, 0.031, 0.044, *[0.057] * 13)


def test_a_resume_never_raises_the_lowest_total():
    session, polls = total_watch(0.002, ammeter="an ammeter")
    session.state.acknowledged = ["no_bias"]
    polls(0.0024)
    assert session.state.lowest_total_a == 0.002


@pytest.mark.parametrize(("limiter_max_w", "is_held"), [(50.0, False), (1.0, True)])
def test_a_later_step_allows_for_the_counted_shorts_if_the_ratings_bear_them(limiter_max_w, is_held):
    wiring = {"limiter_ohm": 47_000.0, "limiter_max_w": limiter_max_w}
    session, polls = total_watch(wiring=wiring, devices={"self_heating_k_per_w": 5.0})
    session.state.unnamed_failures = 2
    session.state.begin_step(1)
    with pytest.raises(Holding) if is_held else nullcontext():
        polls(*[0.01 + 2 * 600 / 48_000] * 14)


@pytest.mark.parametrize("phase", ["stress", "cooling"])
def test_a_short_from_the_step_before_holds_a_large_lot_if_the_ratings_do_not_bear_it(phase):
    session, polls = total_watch(devices={"count": 100})
    session.state.unnamed_failures, session.state.phase = 1, phase
    session.state.begin_step(1)
    with pytest.raises(Holding, match=r"54\.5 mA has stayed above.*into the series resistor"):
        polls(*[SHORT_A] * 13)


def test_one_device_that_jumps_is_not_the_step_of_a_quiet_instrument():
    scans = iter([np.full(8, 6e-6)] * 2 + [np.array([12e-6] + [6e-6] * 7)] * 3)
    scanner = SimpleNamespace(to_noisiest=1.0, read=lambda positions, fine: next(scans))
    assert noise.noise_under_bias_a(scanner, range(1, 9), True, bool) == 0

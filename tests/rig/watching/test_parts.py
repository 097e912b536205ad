"""The watch's parts on their own, on a bench that is only a clock and a list of events."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from analysis.sources.run_format import Reading
from drivers import BiasLimits
from rig.host.clock import VirtualClock
from rig.records import Header, RunState, Trip
from rig.safety.interruptions import Finishing, Holding
from rig.steps import readout
from rig.store.ledger import NO_CURRENT, Ledger
from rig.watching import survey
from rig.watching.bias_state import BiasState
from rig.watching.board_watch import BoardWatch
from rig.watching.current_watch import CurrentWatch
from rig.watching.recorder import Recorder, Seen
from rig.watching.session import Session
from rig.watching.wording import amperes, positions_text
from tests.rig.short_runs import short_config

BIAS = BiasLimits(600.0, 636.0, 0.3)
SHORT_A = 600 / 11_000


def bare_session(thermometers=0, ammeter=None, scanner=None, **sections):
    journal = SimpleNamespace(events=[], samples=[], commit=bool)
    journal.event = lambda kind, message, device="", **detail: journal.events.append((kind, message, detail))
    journal.sample = journal.samples.append
    station = SimpleNamespace(thermometers=thermometers, ammeter=ammeter, scanner=scanner, switch=None)
    header = Header("", "", {}, list("ABCDEF"), [], "", "", True, "", 0.0)
    settings = short_config(**sections).settings
    return Session(
        Path("run"), header, settings, RunState(0.0, readouts=1), journal, station, VirtualClock(0.0)
    )


def steady_bias(session):
    bias = BiasState(session.settings, session.clock)
    bias.expect(BIAS)
    bias.bus_v = 600.0
    bias.excuses(True)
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
    for volts, wait_s, excused in (
        (0, 2, True),
        (3.1, 2, True),
        (6.0, 2.9, True),
        (6.0, 0.2, False),
        (99, 0, False),
    ):
        clock.sleep(wait_s)
        bias.bus_v = volts
        assert bias.excuses(False) == excused
    assert bias.short_a == pytest.approx(0.009) and bias.age_s == pytest.approx(7.1)
    clock.sleep(52.8)
    assert not bias.is_steady
    clock.sleep(0.2)
    assert bias.is_steady


def test_a_very_short_run_waits_a_tenth_of_itself_for_the_leakage_to_settle():
    session = bare_session(profile={"stress_hours": 0.01})
    bias = BiasState(session.settings, session.clock)
    bias.expect(BIAS)
    bias.excuses(True)
    assert [session.clock.sleep(wait_s) or bias.is_steady for wait_s in (3.595, 0.01)] == [False, True]


def total_watch(sound_a=0.01, **more):
    session = bare_session(**more)
    watch = CurrentWatch(session, steady_bias(session), None)

    def polls(*currents_a):
        for current_a in currents_a:
            session.clock.sleep(10)
            watch.check(current_a)
            watch.at_stress()

    polls(*[sound_a] * 7)
    assert not watch.is_settled
    polls(sound_a)
    assert watch.is_settled
    return session, polls


def test_the_total_may_be_half_a_short_above_the_sound_lots():
    session, polls = total_watch()
    polls(0.01 + 0.49 * SHORT_A, 0.01)
    assert session.journal.events == []
    session.ledger.pending[:] = 7
    polls(*[0.01 + 0.52 * SHORT_A] * 12, 0.01)
    session.ledger.pending[:] = 9
    polls(0.01 + SHORT_A, 0.01)
    (_, risen, _), (kind, back, detail), *_ = session.journal.events
    assert "38.4 mA" in risen and (kind, detail) == ("fuse_blown", {"duration_s": 120}) and "10.0 mA" in back
    assert len(session.journal.events) == 4 and session.ledger.close(0, when_last_seen=True) == 7
    with pytest.raises(
        Holding, match=r"stays at 50.0 mA, above 37.\d mA, and no fuse has acted. Find the load"
    ):
        polls(*[0.05] * 13)


def test_a_fixed_total_overrides_and_names_its_key():
    _, polls = total_watch(protection={"total_current_limit_ma": 20.0})
    polls(*[0.02] * 20)
    with pytest.raises(
        Holding, match=r"above 20.0 mA.*If the lot is sound.*total_current_limit_ma = 33 in"
    ) as held:
        polls(*[0.022] * 13)
    assert held.value.hold.needs_operator


def test_a_fuse_that_blows_before_the_sound_total_is_known_is_seen_by_its_drop():
    for levels, blown in (
        ((1, 1, 0), True),
        ((1.2, 1, 0), False),
        ((1, 1, 0.2), False),
        ((1.2, 1.2, 0), False),
    ):
        session = bare_session()
        watch = CurrentWatch(session, steady_bias(session), None)
        for shorts in levels:
            watch.check(0.01 + shorts * SHORT_A)
        assert [kind for kind, *_ in session.journal.events] == ["fuse_blown"] * blown


def test_the_sound_total_follows_a_rise_slowly_and_is_never_more_than_the_devices_may_leak():
    session, polls = total_watch(0.02)
    assert session.state.sound_total_a == pytest.approx(6 * 0.002)
    polls(*[0.02] * 120)  # An hour of samples closes all but 1/e of the gap.
    assert session.state.sound_total_a == pytest.approx(0.02 - 0.008 / np.e, rel=0.002)


@pytest.mark.parametrize(("ammeter", "least_a"), [(None, 2e-4), ("an ammeter", 2e-6)])
def test_a_board_that_draws_nothing_measurable_calls_the_operator(ammeter, least_a):
    total_watch(1.01 * least_a, ammeter=ammeter)
    total_watch(0.0, ammeter=ammeter, protection={"expect_leakage": False})
    with pytest.raises(Holding, match="may not reach it") as held:
        total_watch(0.99 * least_a, ammeter=ammeter)
    assert held.value.hold.needs_operator


def test_a_total_that_falls_away_calls_the_operator_once():
    session, polls = total_watch()
    polls(*[0.0029] * 7)
    with pytest.raises(Holding, match=r"draws only 2\.90 mA"):
        polls(0.0029)
    session.state.acknowledged = "no_bias"
    polls(*[0.0029] * 20)
    assert session.state.acknowledged == "" and session.state.sound_total_a == pytest.approx(0.0029)
    _, polls = total_watch(0.00039)
    polls(*[0.0] * 20)
    _, polls = total_watch(0.00045)
    with pytest.raises(Holding, match="may not reach it"):
        polls(*[0.0] * 8)


def test_the_board_is_interpolated_between_its_thermometers():
    session = bare_session(2, wiring={"thermometer_positions": [2, 4]})
    board = BoardWatch(session)
    assert board.is_due() and not BoardWatch(bare_session()).is_due()
    assert np.frombuffer(board.observe([133.0, 137.0], 134.0, True), "<f4").tolist() == [133, 137]
    assert board.offsets_k.tolist() == [-1, -1, 1, 3, 3, 3] and (board.mean_c, board.oven_c) == (135, None)
    assert [session.clock.sleep(wait_s) or board.is_due() for wait_s in (24, 1, 1)] == [False, True, True]
    board.observe([100.0, 104.0], None, False)
    assert board.oven_c == 102 and board.offsets_k.tolist() == [-2, -2, 0, 2, 2, 2]
    assert not board.is_due() and (board.mean_c, board.oven_c) == (None, 102)
    session.clock.sleep(25)
    assert board.is_due() and board.oven_c is None


def test_a_board_outside_its_band_is_warned_of_once_it_has_stayed_there():
    session = bare_session(3)
    board, counts = BoardWatch(session), []
    for first_c in (132.9, 133.0, 132.9, 132.9, 132.9, 135.0, 132.9, 132.9, 132.9):
        board.observe([first_c, 135.0, 900.0], 135.0, True)
        counts.append(len(session.journal.events))
        session.clock.sleep(25)
    assert counts == [0, 0, 1, 1, 2, 2, 2, 2, 2] and board.mean_c is None
    assert [detail["thermometer"] for *_, detail in session.journal.events] == [3, 1]
    assert "position 6 gives no believable" in session.journal.events[0][1]
    assert "position 1 reads 132.9" in session.journal.events[1][1]


def test_each_device_earns_by_its_own_temperature_and_bias():
    session = bare_session(2, devices={"self_heating_k_per_w": 30.0}, watch={"scan_s": 3600.0})
    board = BoardWatch(session)
    board.observe([130.0, 135.0], 135.0, False)
    session.ledger.proof[4] = NO_CURRENT
    session.state.trips.append(Trip(4, "short", 0, 0, 0))
    recorder, leakage_a = Recorder(session, board), np.array([0, 0, 0, np.nan, 0, 5 / 30 / 600])
    for _ in range(2):
        recorder.record(Seen(135.0, 600.0, 0.0, 0.0, Reading.OK, leakage_a), True, True)
        session.clock.sleep(3600)
    own_c, volts = np.array([130, 131, 132, 0, 134, 140]), np.array([600, 600, 600, 0, 0, 600])
    eyring = np.exp(0.7 / 8.617e-5 * (1 / 365.65 - 1 / (own_c + 273.15)) + 0.00443 * (volts - 150)) * (
        own_c > 0
    )
    ledger = session.ledger
    np.testing.assert_allclose(ledger.pending, eyring, rtol=1e-6)
    np.testing.assert_allclose(ledger.pending_unbiased, eyring * np.exp(-0.00443 * volts), rtol=1e-6)
    np.testing.assert_allclose(ledger.degree_hours, own_c)
    assert ledger.pending_stress.tolist() == [1, 1, 1, 0, 0, 1] and not ledger.stress_hours.any()


@pytest.mark.parametrize(("scan_s", "longest_s"), [(10.0, 15.0), (120.0, 150.0)])
def test_samples_too_far_apart_are_a_gap(scan_s, longest_s):
    session = bare_session(watch={"scan_s": scan_s})
    recorder = Recorder(session, BoardWatch(session))
    for wait_s in (0, longest_s, longest_s + 0.5):
        session.clock.sleep(wait_s)
        recorder.record(Seen(135.0, np.inf, 0.0, 0.0, Reading.OK))
    assert [detail for *_, detail in session.journal.events] == [{"duration_s": longest_s + 0.5}]
    assert (session.journal.samples[0].voltage_v, session.journal.samples[0].status) == (
        None,
        Reading.OVERLOAD,
    )


def test_pending_hours_are_kept_or_struck_out():
    ledger = Ledger(RunState(0.0), 5)
    ledger.earned[:], ledger.pending[:], ledger.pending_unbiased[:], ledger.pending_stress[:] = 100, 10, 1, 2
    ledger.current_seen(0)
    ledger.no_current(1)
    assert (ledger.close(2, when_last_seen=True), ledger.close(3, when_last_seen=False)) == (100, 110)
    assert ledger.equivalent_hours.tolist() == [110, 101, 100, 110, 110]
    assert (ledger.stress_hours.tolist(), ledger.pending_stress.tolist()) == (
        [2, 0, 0, 0, 0],
        [0, 0, 0, 0, 2],
    )
    assert ledger.pending_unbiased.tolist() == [0, 1, 0, 0, 1]


def test_the_ledgers_rows_are_the_journals_format():
    state = RunState(0.0, ledger=bytearray(np.arange(15.0).astype("<f8").tobytes()))
    names = """earned pending pending_unbiased stress_hours pending_stress degree_hours hours_at_stress
    proof zero_a
    usual_a first_a before_fuse baseline_v baseline_uncertainty_v last_hot_v"""
    assert [getattr(Ledger(state, 1), name)[0] for name in names.split()] == list(range(15))


def test_a_version_1_state_gives_each_device_the_lots_hours():
    ledger = Ledger(
        RunState(0.0, stress_hours=5.0, equivalent_hours=50.0, trips=[Trip(2, "lost", 0, 2.0, 20.0)]), 3
    )
    assert ledger.equivalent_hours.tolist() == [50, 20, 50] and not ledger.first_a.any()
    assert ledger.stress_hours.tolist() == [5, 2, 5]
    assert np.isnan(ledger.before_fuse).all() and np.isnan(ledger.last_hot_v).all()


def test_a_run_ends_when_no_device_is_left():
    session = bare_session(devices={"empty": [1, 2], "controls": [3]})
    session.state.found_empty, session.state.unproven = [4], [5, 6]
    session.trip(5, "open", "it is open")
    session.require_a_device()
    assert session.in_test.tolist() == [False] * 5 + [True] and session.state.unproven == [6]
    session.state.found_empty.append(6)
    with pytest.raises(Finishing, match="Every device has failed"):
        session.require_a_device()


@pytest.mark.parametrize(("soak_s", "count", "rounds"), [(60.0, 6, 12), (59.0, 12, 4), (0.0, 3, 11)])
def test_the_survey_finds_the_scanners_noise_and_each_zero(soak_s, count, rounds):
    rng, zeros_a = np.random.default_rng(0), np.arange(count) * 1e-7

    def read(positions, fine):
        assert fine and len(positions) <= 10
        return np.where(np.isin(range(1, count + 1), positions), zeros_a + rng.normal(0, 5e-9, count), np.nan)

    scanner = SimpleNamespace(read=read, read_all=lambda: rng.normal(0, 1e-6, count))
    session = bare_session(scanner=scanner, profile={"soak_s": soak_s}, devices={"count": count})
    survey.survey_zeros(session, bool)
    state = session.state
    assert (state.scan_noise_a, state.fine_noise_a) == pytest.approx((1e-6, 5e-9), rel=0.3)
    assert state.zero_readings == rounds
    np.testing.assert_allclose(session.ledger.zero_a, zeros_a, atol=1e-8)


@pytest.mark.parametrize(
    ("over_s", "extra_hours"), [(0, None), (1, 24), (168 * 3600, 24), (168 * 3600 + 1, 48)]
)
def test_a_window_is_missed_by_the_second_and_paid_for_by_the_week(over_s, extra_hours):
    session = bare_session(readouts={"window_hours": 96.0, "missed_window_extra_hours": 24.0})
    session.state.served_stress_hours["cooled"] = 0.0
    late = readout._judge_window(session, SimpleNamespace(off_bias_s=96 * 3600 + over_s))
    assert (late and late[1]) == extra_hours and session.state.extra_stress_hours == (extra_hours or 0)

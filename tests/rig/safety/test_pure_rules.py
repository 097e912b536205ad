"""The rules on their own, each at its edge."""

import math
from dataclasses import replace
from statistics import stdev

import numpy as np
import pytest

from drivers import BiasLimits, OvenReading, SupplyReading, SwitchState
from rig.records import RunState
from rig.safety import bench_rules, closing_rules, device_rules, proof_rules
from rig.safety.safe_state import Verdict
from rig.safety.scanners import Scanners, shares
from rig.safety.thermometer import Thermometer
from tests.rig.short_runs import short_config

SETTINGS = short_config().settings
ON = SupplyReading(True, 600.0, 0.01, False)
FINE = proof_rules.Resolution(noise_a=4.0, zero_readings=16)
ERROR = math.sqrt(2)  # 4 × √(1/16 + 1/16)


def cause(hold):
    return hold and (hold.cause, hold.needs_operator)


def test_the_supplys_limits_follow_from_the_config():
    assert bench_rules.bias_limits(SETTINGS, 600.0) == BiasLimits(600.0, 636.0, 0.3)


@pytest.mark.parametrize(
    ("trips", "kept", "expected"),
    [
        ({"over_current", "interlock"}, True, ("supply_trip", True)),
        ({"mains", "interlock"}, True, ("reset", False)),
        ({"interlock"}, False, ("reset", False)),
        ({"interlock", "watchdog"}, True, ("door", True)),
        ({"watchdog"}, True, ("watchdog", False)),
        (set(), True, ("supply_off", True)),
    ],
)
def test_an_output_that_went_off_is_explained(trips, kept, expected):
    assert cause(bench_rules.output_lost(replace(ON, on=False, trips=frozenset(trips)), kept)) == expected


@pytest.mark.parametrize(("volts", "sound"), [(587.9, False), (588.0, True), (612.0, True), (612.1, False)])
def test_the_voltage_band_includes_its_edges(volts, sound):
    assert (bench_rules.bias_fault(SETTINGS, replace(ON, voltage_v=volts), 600.0) is None) == sound


def test_a_current_limit_is_named_with_its_figures():
    assert (
        "300 mA and 600 V"
        in bench_rules.bias_fault(SETTINGS, SupplyReading(True, 600, 0.3, True), 600).reason
    )


@pytest.mark.parametrize(
    ("found", "match"),
    [
        ((24.09, 80.9, 0.0509), True),
        ((24.11, 80, 0.05), False),
        ((24, 81.1, 0.05), False),
        ((24, 80, 0.0511), False),
    ],
)
def test_limits_match_to_the_supplys_resolution(found, match):
    hold = bench_rules.limits_changed(BiasLimits(*found), BiasLimits(24, 80, 0.05))
    assert (hold is None) == match and (match or f"{found[2] * 1000:g} mA" in hold.reason)


@pytest.mark.parametrize(
    "change",
    [
        {"connected": frozenset({1})},
        {"selected": frozenset({1})},
        {"bias_permitted": False},
        {"discharging": True},
    ],
)
def test_every_relay_is_compared(change):
    right = SwitchState(frozenset({1, 2}), frozenset(), True, False)
    assert bench_rules.relays_changed(right, {1, 2}) is None
    assert cause(bench_rules.relays_changed(replace(right, **change), {1, 2})) == ("reset", False)


@pytest.mark.parametrize(
    ("reading", "setpoint_c", "biased", "expected"),
    [
        ((140.0, 135.0, True), 135.0, True, None),
        ((140.1, 135.0, True), 135.0, True, ("over_temperature", True)),
        ((145.0, 135.0, True), 135.0, False, None),
        ((145.1, 0.0, False), None, False, ("over_temperature", True)),
        ((None, 135.0, True), 135.0, True, ("sensor", False)),
        ((135.0, 135.0, False), 135.0, True, ("setpoint", False)),
        ((135.0, 134.5, True), 135.0, True, None),
        ((135.0, 134.4, True), 135.0, True, ("setpoint", False)),
        ((135.0, 135.6, True), 135.0, True, ("setpoint", False)),
        ((30.0, 0.0, False), None, False, None),
    ],
)
def test_the_ovens_faults(reading, setpoint_c, biased, expected):
    assert cause(bench_rules.oven_fault(SETTINGS, OvenReading(*reading), setpoint_c, biased)) == expected


def test_a_verdict_enters_only_what_was_measured():
    state = RunState(0.0, bias="on")
    Verdict(300.0, False, ("the bus is still at 300 V",)).enter_into(state, 5.0)
    assert (state.bias, state.voltage_v, state.verified_safe, state.bias_removed_utc) == (
        "unknown",
        None,
        False,
        5.0,
    )
    Verdict(0.5, True, ()).enter_into(state, 9.0)
    assert (state.bias, state.voltage_v, state.verified_safe, state.bias_removed_utc) == (
        "off",
        0.5,
        True,
        5.0,
    )


def test_the_floor_is_five_deviations_unless_the_config_fixes_it():
    assert [device_rules.floor_a(SETTINGS.protection, noise_a) for noise_a in (2e-6, 0.0)] == pytest.approx(
        [1e-5, 1e-6]
    )
    assert device_rules.floor_a(
        SETTINGS.protection.model_copy(update={"leakage_floor_ua": 3.0}), 1.0
    ) == pytest.approx(3e-6)


@pytest.mark.parametrize(
    ("failed", "connected", "many"),
    [
        (10, 100, True),
        (11, 100, True),
        (9, 100, False),
        (4, 8, True),
        (4, 7, True),
        (4, 9, False),
        (3, 3, True),
        (3, 4, False),
        (2, 4, False),
    ],
)
def test_how_many_failures_at_once_point_at_the_bench(failed, connected, many):
    assert device_rules.too_many_at_once(failed, connected) == many


def test_the_lots_change_is_the_median_of_at_least_three_above_the_floor():
    earlier = np.array([2.0, 2, 2, 2, 2, 1, np.nan, 2])
    scan = np.array([2.0, 20, 6, 4, 8, 99, 99, np.inf])
    assert device_rules.lot_change(scan, earlier, 1.0) == 3
    assert device_rules.lot_change(scan[:3], earlier[:3], 1.0) == 3
    assert device_rules.lot_change(scan[:2], earlier[:2], 1.0) is None


def test_the_window_reaches_back_as_far_as_its_span():
    window = device_rules.Window(100)
    for at_s in range(0, 310, 10):
        assert (window.earliest() is None) == (at_s < 30)
        window.add(at_s, np.array([float(at_s)]))
    assert window.earliest() == [200]  # The middle of those at 190, 200 and 210 s.


def test_a_resolution_counts_the_error_of_its_zero():
    assert (FINE.error_a(), FINE.error_a(2), FINE.provable_a) == pytest.approx((ERROR, 3.0, 8 * ERROR))


@pytest.mark.parametrize(
    ("readings", "look"),
    [
        ([1e6], "again"),
        ([24.1] * 2, "seen"),
        ([23.9] * 2, "again"),
        ([11.2] * 15, "again"),
        ([11.2] * 16, "none"),
        ([11.4] * 16, "seen"),
    ],
)
def test_a_first_current_must_stand_eight_errors_high(readings, look):
    assert proof_rules.first_look(readings, FINE) == look


@pytest.mark.parametrize(
    ("readings", "usual", "look"),
    [
        ([116.1], 1000, "seen"),
        ([115.9], 1000, "again"),
        ([108.1] * 4, 1000, "seen"),
        ([0.0] * 2, 1000, "again"),
        ([99.9] * 3, 1000, "none"),
        ([100.1] * 3, 1000, "again"),
        ([101.0] * 16, 1000, "unsure"),
        ([0.0] * 4, 15.9, "again"),
        ([0.0] * 4, 16.1, "none"),
        ([6.1] * 16, 12, "seen"),
        ([5.9] * 16, 12, "unsure"),
        ([3.9] * 16, 12, "none"),
    ],
)
def test_a_later_look_reads_on_until_it_is_sure(readings, usual, look):
    assert proof_rules.later_look(readings, FINE, usual, 0.1) == look


def test_what_counts_as_lost_is_never_near_the_usual_nor_within_the_noise():
    found = [proof_rules.lost_below_a(FINE, usual, 0.1) for usual in (1000, 20, 10)]
    assert found == pytest.approx([100, 3 * ERROR, 3.5])


@pytest.mark.parametrize(
    ("unseen", "seen", "expected", "dead"),
    [
        ({1: 3.4, 2: 3.6, 3: 3.5, 4: 3.5}, [], True, {1, 2, 3, 4}),
        ({1: 3.5, 2: 3.7, 3: 3.6, 4: 3.6}, [], True, set()),
        ({1: 0.0}, [], False, set()),
        ({1: 5.6}, [171.0], False, {1}),
        (dict.fromkeys(range(4), 1.7), [20.0], True, {0, 1, 2, 3}),
        (dict.fromkeys(range(4), 1.8), [20.0], True, set()),
        (dict.fromkeys(range(3), 0.0), [20.0], True, set()),
        ({1: 0.0}, [169.0], True, set()),
        ({1: 5.7}, [1e4], True, set()),
        ({1: 0.0}, np.geomspace(20, 2000, 99), True, {1}),
        ({1: 0.0, 2: 6.0}, np.geomspace(20, 2000, 99), True, {1}),
        ({1: 0.0, 2: 6.0, 3: 7.0}, np.geomspace(20, 2000, 99), True, set()),
        ({1: 0.0}, np.geomspace(20, 2000, 11), True, set()),
        # Of n positions none lies in the lower half but one: (1 + n - 1) / 2 ** (n - 1) is 1 in 1,000 at 15.
        ({1: 0.0}, [6.0, 40 * ERROR, *[400 * ERROR] * 13], True, {1}),
        ({1: 0.0}, [6.0, 40 * ERROR, *[400 * ERROR] * 12], True, set()),
    ],
)
def test_a_silent_position_is_unfed_only_if_its_lot_keeps_clear_of_the_noise(unseen, seen, expected, dead):
    assert proof_rules.without_current(unseen, list(seen), FINE, expected) == dead


def test_the_scatter_of_a_closing_ignores_a_bad_contact():
    pairs = np.random.default_rng(0).normal(0.6, 0.013, (400, 2))
    true_v = math.sqrt(np.mean([stdev(pair) ** 2 for pair in pairs]))
    assert closing_rules.scatter_v([*pairs, [0.6, 0.8], [0.6], []]) == pytest.approx(true_v)
    assert closing_rules.scatter_v([[0.6], [0.6, 0.8], [0.6, 0.61]]) is None
    ones = [[0, 1]] * 3  # Their median gap of 1 is 1.48 deviations, and 4.5 of those are 6.67.
    assert [closing_rules.scatter_v([*ones, [0, gap]]) > 1 for gap in (6.6, 6.7)] == [True, False]
    assert closing_rules.scatter_v([[0.6, 0.61]] * 3) == pytest.approx(0.01 / math.sqrt(2))


@pytest.mark.parametrize(
    ("values", "scatter", "agree"),
    [
        ([600, 663], 10, [True, True]),
        ([600, 664], 10, None),
        ([600, 647], 0, [True, True]),
        ([649, 600], 0, None),
        ([800, 600, 610], 10, [False, True, True]),
        ([695, 600, 590], 10, [True] * 3),
        ([696, 600, 590], 10, [False, True, True]),
        ([300, 600, 610], 10, [False, True, True]),
        ([600, 610, 800, 810], 10, None),
        ([600], 10, [True]),
    ],
)
def test_readings_agree_by_a_majority(values, scatter, agree):
    assert closing_rules.agreeing(values, scatter) == agree


def test_a_change_is_unlikely_against_its_lots():
    assert closing_rules.unlikely({1: 100, 2: 100, 3: 100, 4: 156, 5: 157, 6: 43, 7: math.nan}, 10) == {
        5,
        6,
        7,
    }
    assert closing_rules.unlikely({1: 100, 2: 100, 3: 100}, 10) == set()
    assert closing_rules.unlikely({1: 100, 2: 50}, 10) == {1}


class Scanner:
    """Reads its own number and the position's, and logs its calls."""

    def __init__(self, number, log):
        self.driver, self._number, self._log = self, number, log

    def call(self, action):
        return action(self)

    def start_scan(self, positions):
        self._log.append(f"start {self._number}")

    def read_leakage_a(self, positions, fine=False):
        self._log.append(f"{'fine' if fine else 'read'} {self._number}")
        return [10 * self._number + position for position in positions]


def test_several_scanners_scan_at_the_same_time():
    log, waits_s = [], []
    clock = type("Clock", (), {"sleep": staticmethod(waits_s.append)})
    scanners = Scanners([Scanner(number, log) for number in (1, 2, 3)], 8, clock)
    assert shares(8, 3) == [range(1, 4), range(4, 7), range(7, 9)] and shares(6, 2) == [
        range(1, 4),
        range(4, 7),
    ]
    assert scanners.read_all().tolist() == [11, 12, 13, 21, 22, 23, 31, 32]
    assert log == ["start 2", "start 3", "read 1", "read 2", "read 3"] and not waits_s
    assert scanners.rounds(2) == [[1, 2, 4, 5, 7, 8], [3, 6]]
    for _ in range(20):
        np.testing.assert_array_equal(scanners.read([8, 2], fine=True), [np.nan, 12, *[np.nan] * 5, 32])
    assert log[-2:] == ["fine 1", "fine 3"] and 0 < min(waits_s) < 0.007 and 0.013 < max(waits_s) < 0.02


def still_thermometer(second=None):
    thermometer = Thermometer(SETTINGS)
    thermometer.observe(0, 134.0)
    assert not thermometer.is_vouched_for and thermometer.moves == 0
    thermometer.observe(100, 135.0, second)
    assert thermometer.is_vouched_for and (thermometer.moves, thermometer.moved_s) == (1, 100)
    return thermometer


@pytest.mark.parametrize(
    "second", [lambda k: 130.0 + k, lambda k: np.full(3, 100.0) * 2 ** (k / 10)], ids=["board", "leakage"]
)
@pytest.mark.parametrize(
    ("drift_k", "vouched", "doubted"),
    [(0.9, True, False), (-1.1, False, False), (1.4, False, False), (-1.6, False, True)],
)
def test_a_second_thermometer_vouches_for_a_still_reading_or_casts_doubt(second, drift_k, vouched, doubted):
    thermometer = still_thermometer(second(0))
    assert thermometer.observe(110, 135.0, second(drift_k), 9.9) is None
    assert (thermometer.is_vouched_for, thermometer.needs_test(110)) == (vouched, False)
    assert thermometer.observe(120, 135.0, second(drift_k), 9.9) is None
    assert thermometer.needs_test(120) == doubted
    thermometer.passed_test(120)
    assert (thermometer.needs_test(720), thermometer.needs_test(721)) == (False, doubted)


def test_a_narrow_band_doubts_a_still_reading_sooner():
    thermometer = Thermometer(short_config(profile={"temperature_tolerance_c": 1.0}).settings)
    for at_s, oven_c, board_c in (
        (0, 134.0, 130.0),
        (10, 135.0, 130.0),
        (20, 135.0, 130.8),
        (30, 135.0, 130.8),
    ):
        thermometer.observe(at_s, oven_c, board_c)
    assert thermometer.needs_test(30)


def test_leakage_near_the_noise_is_no_thermometer():
    thermometer = still_thermometer(np.full(3, 100.0))
    thermometer.observe(110, 135.0, np.full(3, 100.0), 10.1)
    assert not thermometer.is_vouched_for


def test_a_still_reading_is_tested_in_time_and_less_often_once_it_has_a_witness():
    thermometer = still_thermometer()
    thermometer.observe(110, 135.0, 130.0)
    assert not thermometer.is_vouched_for
    thermometer.observe(120, 135.0, 130.0)
    assert (thermometer.needs_test(1899), thermometer.needs_test(1900), thermometer.needs_test(1e4)) == (
        False,
        True,
        True,
    )
    thermometer.passed_test(0)
    assert (thermometer.needs_test(14_499), thermometer.needs_test(14_500)) == (False, True)
    thermometer.observe(130, 135.0)
    assert thermometer.needs_test(1900)


def test_a_board_that_warms_under_a_still_reading_holds_until_that_moves():
    thermometer = still_thermometer(130.0)
    assert [
        cause(thermometer.observe(110, 135.0, board_c)) for board_c in (135.1, 134.9, 135.1, 135.1, None)
    ] == [
        *[None] * 3,
        *[("sensor", False)] * 2,
    ]
    assert thermometer.observe(120, 134.0) is None


def test_a_cold_sensor_found_frozen_is_tried_again():
    thermometer = Thermometer(SETTINGS)
    thermometer.observe(0, 60.0)
    assert thermometer.found_frozen("for long").cause == "sensor" and thermometer.observe(10, 60.0) is None


@pytest.mark.parametrize("step_c", [0.1, 1.0])
@pytest.mark.parametrize(
    ("room_c", "hours", "arrives"), [(31.5, 12, True), (28.0, 8, True), (35.0, 16, False), (135.0, 2, False)]
)
def test_a_cooling_oven_is_seen_to_be_on_its_way_or_not(room_c, hours, arrives, step_c):
    thermometer = Thermometer(SETTINGS)
    assert not thermometer.is_cooling_below(32)
    for at_s in range(0, hours * 3600, 20):
        thermometer.observe(
            at_s, step_c * round((room_c + (135 - room_c) * math.exp(-at_s / 10_800)) / step_c)
        )
    assert thermometer.is_cooling_below(32) == arrives


def test_a_sensor_is_trusted_from_the_start_only_if_the_config_says_so():
    blind = Thermometer(short_config(protection={"frozen_after_s": 0.0}).settings)
    assert (blind.is_vouched_for, Thermometer(SETTINGS).is_vouched_for) == (True, False)

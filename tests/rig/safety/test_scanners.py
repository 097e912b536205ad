"""Several scanners read as one."""

from math import inf, nan

import numpy as np
import pytest

from benchmarks.benches import UNSTATED
from rig.host.clock import VirtualClock
from rig.safety.scanners import Scanners, shares
from tests.rig.safety.edges import just_below
from tests.rig.short_runs import short_config


class PlainScanner:
    """Its own line too. A channel reads a thousand times the scanner's number, plus its own."""

    def __init__(self, number, log, clock, channel_s):
        self.driver, self._number, self._log = self, number, log
        self._clock, self._channel_s = clock, channel_s

    def call(self, action):
        return action(self)

    def read_leakage_a(self, positions, fine=False):
        self._log.append(("fine" if fine else "read", self._number, len(positions)))
        self._clock.sleep(self._channel_s * len(positions))
        return [1000 * self._number + position for position in positions]


class OverlappedScanner(PlainScanner):
    def start_scan(self, positions):
        self._log.append(("start", self._number, len(positions)))


def bench(count, kinds=(OverlappedScanner,), channel_s=0.0):
    log, clock = [], VirtualClock(0.0)
    clock.skip(1.0)
    lines = [kind(number, log, clock, channel_s) for number, kind in enumerate(kinds, 1)]
    return (
        Scanners(lines, short_config(devices={"count": count}, wiring=UNSTATED).settings, clock),
        log,
        clock,
    )


def sizes(log):
    return [channels for _, _, channels in log]


@pytest.mark.parametrize(
    ("count", "scanners", "expected"),
    [
        (5, 1, [[1, 2, 3, 4, 5]]),
        (6, 2, [[1, 2, 3], [4, 5, 6]]),
        (8, 3, [[1, 2, 3], [4, 5, 6], [7, 8]]),
        (7, 4, [[1, 2], [3, 4], [5, 6], [7]]),
        (2, 3, [[1], [2], []]),
    ],
)
def test_the_positions_are_shared_out_in_order_and_the_last_scanner_gets_the_rest(count, scanners, expected):
    assert [list(share) for share in shares(count, scanners)] == expected


def test_each_position_is_read_on_its_own_scanners_channel():
    scanners, _, _ = bench(8, [OverlappedScanner] * 3)
    assert scanners.read_all().tolist() == [1001, 1002, 1003, 2001, 2002, 2003, 3001, 3002]


def test_the_other_scanners_are_started_before_the_first_is_read():
    scanners, log, clock = bench(8, [OverlappedScanner] * 3)
    scanners.read_all()
    assert log == [("start", 2, 3), ("start", 3, 2), ("read", 1, 3), ("read", 2, 3), ("read", 3, 2)]
    assert clock.now() == 1.0


def test_a_scanner_that_cannot_be_started_early_is_read_in_its_turn():
    scanners, log, _ = bench(6, [PlainScanner, PlainScanner, OverlappedScanner])
    scanners.read_all()
    assert log == [("start", 3, 2), ("read", 1, 2), ("read", 2, 2), ("read", 3, 2)]


def test_only_the_positions_asked_for_are_read():
    scanners, log, _ = bench(8, [OverlappedScanner] * 3)
    np.testing.assert_array_equal(scanners.read([8, 2], fine=True), [nan, 1002, *[nan] * 5, 3002])
    assert log == [("fine", 1, 1), ("fine", 3, 1)]


def test_fine_readings_begin_at_every_phase_of_a_mains_cycle():
    scanners, _, clock = bench(1)
    times_s = [clock.now()]
    for _ in range(100):
        scanners.read([1], fine=True)
        times_s.append(clock.now())
    waits_s = np.diff(times_s)
    assert 0 < waits_s.min() < 0.002 and 0.018 < waits_s.max() < 0.02


@pytest.mark.parametrize(
    ("channel_s", "expected"),
    [
        (0.0, [10, 140]),
        (1 / 32, [10, 60, 60, 20]),  # 64 channels fit into 2 s, rounded down to tens.
        (1 / 8, [10] * 15),
        (1.0, [10] * 15),
    ],
)
def test_a_scan_is_read_in_parts_of_at_most_2_s_but_at_least_ten_channels(channel_s, expected):
    scanners, log, _ = bench(150, channel_s=channel_s)
    assert scanners.read_all().tolist() == list(range(1001, 1151))
    assert sizes(log) == expected


def test_the_speed_is_remembered_for_the_next_scan():
    scanners, log, _ = bench(70, channel_s=1 / 32)
    scanners.read_all()
    scanners.read_all()
    assert sizes(log) == [10, 60, 60, 10]


def test_a_scanner_that_slows_down_is_read_in_smaller_parts():
    scanners, log, clock = bench(50)
    scanners.read_all()
    clock.sleep = lambda seconds: clock.skip(5.0)  # 50 channels in 5 s, so 20 in 2 s.
    scanners.read_all()
    scanners.read(range(1, 26))
    assert sizes(log) == [10, 40, 50, 20, 5]


@pytest.mark.parametrize(("positions", "fine"), [(range(1, 10), False), (range(1, 11), True)])
def test_a_fine_reading_or_one_of_under_ten_channels_says_nothing_of_the_speed(positions, fine):
    scanners, log, _ = bench(30)
    scanners.read(positions, fine)
    scanners.read_all()
    assert sizes(log) == [len(positions), 10, 20]


def test_many_fine_readings_are_taken_ten_at_a_time_with_other_work_between():
    scanners, log, _ = bench(35)
    currents_a = scanners.read_finely(range(2, 35), between=lambda: log.append("between"))
    np.testing.assert_array_equal(currents_a, [nan, *range(1002, 1035), nan])
    assert log == [("fine", 1, 10), "between"] * 3 + [("fine", 1, 3), "between"]


def reading(found_a, voltage_v=600.0, **wiring):
    """Scanners whose one driver gives these currents."""
    sections = {"devices": {"count": len(found_a)}, "profile": {"voltage_v": voltage_v}}
    clock = VirtualClock(0.0)
    line = PlainScanner(1, [], clock, 0.0)
    line.read_leakage_a = lambda positions: found_a
    return Scanners([line], short_config(wiring=UNSTATED | wiring, **sections).settings, clock)


@pytest.mark.parametrize("sign", [1, -1])
def test_currents_are_positive_in_the_direction_of_the_bias_and_scaled_to_each_sense_resistor(sign):
    scanners = reading(
        [sign * 2e-3, sign * 2e-3, sign * -1e-3], sign * 600.0, sense_ohm=[1000.0, 400.0, 400.0]
    )
    assert scanners.read_all() == pytest.approx([2e-3, 5e-3, -2.5e-3])  # 2 V, 2 V and -1 V


def test_a_larger_sense_resistor_shows_less_noise_by_its_ratio_to_the_smallest():
    assert reading([0.0, 0.0], sense_ohm=[1000.0, 400.0]).to_noisiest == pytest.approx([2.5, 1])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reading_from_four_fifths_of_the_clamps_voltage_is_an_overload(sign):
    edge_a = 8 / 1024
    found_a = [sign * each_a for each_a in (just_below(edge_a), edge_a, 2 * edge_a)]
    scanners = reading(found_a, sign * 600.0, sense_ohm=1024.0, clamp_v=10.0)
    assert scanners.read_all().tolist() == [just_below(edge_a), inf, inf]

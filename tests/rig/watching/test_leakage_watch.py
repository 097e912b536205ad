"""The second look, on a scanner and a supply that read what the test says."""

from types import SimpleNamespace

import numpy as np
import pytest

from rig.safety.scanners import Scanners
from rig.watching.leakage_watch import LeakageWatch
from tests.rig.watching.test_parts import SHORT_A, bare_session, steady_bias


class Board:
    def __init__(self, age_s=1000.0):
        self.driver, self.currents_a, self.reads = self, np.full(6, 1e-4), []
        self.session = session = bare_session()
        session.station.switch = SimpleNamespace(call=lambda action: action(self))
        session.state.scan_noise_a = 1e-6
        supply = lambda: SimpleNamespace(current_a=np.minimum(self.currents_a, SHORT_A).sum())  # noqa: E731
        self.watch = LeakageWatch(session, Scanners([self], 6, session.clock), steady_bias(session), supply)
        session.clock.sleep(age_s - 60)
        self.watch.scan()
        self.reads.clear()

    def call(self, action):
        return action(self)

    def read_leakage_a(self, positions, fine=False):
        self.reads.append(("fine" if fine else "fast", len(positions)))
        return [self.currents_a[position - 1] for position in positions]

    def isolate(self, position):
        self.reads.append(("isolate", position))
        self.currents_a[position - 1] = 0.0

    def scan_after(self, seconds, **amperes):
        self.session.clock.sleep(seconds)
        for name, current_a in amperes.items():
            self.currents_a[int(name[1:]) - 1] = current_a
        self.watch.scan()
        return self.session.state.tripped


def test_a_hard_short_is_isolated_on_fast_readings_alone():
    board = Board()
    assert board.scan_after(0, q3=np.inf) == {3}
    assert board.reads == [("fast", 6), ("fast", 1), ("fast", 1), ("isolate", 3), ("fast", 1), ("fast", 1)]
    assert [kind for kind, *_ in board.session.journal.events] == ["trip", "isolated"]


def test_a_lesser_leak_is_isolated_only_after_two_fine_readings():
    board = Board()
    assert board.scan_after(0, q3=0.39 * SHORT_A) == {3}
    assert board.reads[3:6] == [("fine", 1), ("fine", 1), ("isolate", 3)]


@pytest.mark.parametrize(("shorts", "counted"), [(0.49, True), (0.51, False)])
def test_what_is_less_than_half_a_short_counts_as_the_lots_current(shorts, counted):
    board = Board()
    board.scan_after(0, q3=shorts * SHORT_A)
    assert board.watch.lot_a == pytest.approx(5e-4 + counted * shorts * SHORT_A)


def test_soon_after_bias_on_a_leak_is_tripped_only_once_it_has_stopped_falling():
    board = Board(age_s=100.0)
    assert board.scan_after(0, q3=0.005) == board.scan_after(4, q3=0.0049) == board.scan_after(9.9) == set()
    assert board.scan_after(0.2, q3=0.00486) == {3} and not board.watch.suspects


def test_a_suspect_is_cleared_only_by_a_reading_of_its_own():
    board = Board(age_s=100.0)
    board.scan_after(0, q3=0.005)
    others, own = np.where(np.arange(6) == 2, np.nan, 1e-4), np.where(np.arange(6) == 2, 1e-4, np.nan)
    assert [board.watch._trip_over_limit(scan) or list(board.watch.suspects) for scan in (others, own)] == [
        [3],
        [],
    ]


def test_a_short_found_before_the_first_scan_is_stored_with_its_own_reading():
    board = Board()
    board.watch.restart()
    board.currents_a[2] = 0.9 * SHORT_A
    board.watch.hunt()
    assert board.watch.scan()[2] == 0.9 * SHORT_A


def test_many_over_the_limit_are_tripped_where_the_supply_bears_them_out():
    assert Board().scan_after(0, **{f"q{position}": 0.0021 for position in range(1, 6)}) == {1, 2, 3, 4, 5}


def test_a_stuck_position_is_not_read_finely_at_every_scan():
    board = Board()
    board.isolate = bool
    board.scan_after(0, q3=np.inf)
    board.reads.clear()
    board.scan_after(10)
    assert board.reads == [("fast", 6), ("fast", 1)] and list(board.watch.stuck_since_s) == [3]


def test_devices_that_have_just_left_an_overload_are_not_taken_for_a_shorts_current():
    board = Board(age_s=100.0)
    board.watch._bias.let_rise()
    board.watch._read_supply = lambda: SimpleNamespace(current_a=0.013 + 3 * 0.0115 + 2e-4)
    read = board.read_leakage_a

    def falling(positions, fine=False):
        found = read(positions, fine)
        board.currents_a[:3] = 0.0115
        return found

    board.read_leakage_a, board.currents_a[:4] = falling, np.inf
    assert board.scan_after(0) == set()

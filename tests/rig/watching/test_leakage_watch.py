"""The scan and its repeated readings, on a scanner and a supply that read what the test says."""

from types import SimpleNamespace

import numpy as np

from benchmarks.benches import UNSTATED
from drivers import SupplyReading
from rig.safety.scanners import Scanners
from rig.watching.leakage_watch import LeakageWatch
from tests.rig.short_runs import short_config
from tests.rig.watching.test_parts import SHORT_A, bare_session, steady_bias


class Board:
    def __init__(self, age_s=1000.0):
        self.driver, self.currents_a, self.reads = self, np.full(6, 1e-4), []
        self.session = session = bare_session()
        session.station.switch = session.station.isolator = SimpleNamespace(call=lambda action: action(self))
        session.state.scan_noise_a = 1e-6
        self.watch = LeakageWatch(
            session,
            Scanners([self], short_config(wiring=UNSTATED).settings, session.clock),
            steady_bias(session),
            self.supply,
        )
        session.clock.sleep(age_s - 60)
        self.watch.scan(self.supply(), total_stepped=False)
        self.reads.clear()

    def supply(self):
        return SupplyReading(True, 600.0, np.minimum(self.currents_a, SHORT_A).sum(), False)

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
        self.watch.scan(self.supply(), total_stepped=False)
        return self.session.state.tripped


def test_a_hard_short_is_isolated_on_fast_readings_alone():
    board = Board()
    assert board.scan_after(0, q3=np.inf) == {3}
    assert board.reads == [("fast", 6), ("fast", 1), ("fast", 1), ("isolate", 3)]
    assert board.watch.is_unfinished
    board.scan_after(0)
    assert not board.watch.is_unfinished
    assert [kind for kind, *_ in board.session.journal.events] == ["trip", "isolated"]


def test_a_lesser_leak_is_isolated_only_after_two_fine_readings():
    board = Board()
    assert board.scan_after(0, q3=0.39 * SHORT_A) == {3}
    assert board.reads == [("fast", 6), ("fine", 1), ("fine", 1), ("isolate", 3)]


def test_soon_after_bias_on_a_leak_is_tripped_only_once_it_has_stopped_falling():
    board = Board(age_s=60.0)
    board.watch.restart()
    assert board.scan_after(0, q3=0.005) == board.scan_after(30, q3=0.0049) == set()
    assert board.watch.has_suspect and board.scan_after(30, q3=0.00486) == {3}


def test_a_short_found_before_the_first_scan_is_stored_with_its_own_reading():
    board = Board()
    board.watch.restart()
    board.scan_after(0, q3=0.95 * SHORT_A)
    board.scan_after(0)
    assert board.watch.take_readings()[2] == 0.95 * SHORT_A and np.isnan(board.watch.take_readings()[2])


def test_many_over_the_limit_are_tripped_where_the_supply_bears_them_out():
    assert Board().scan_after(0, **{f"q{position}": 0.0021 for position in range(1, 6)}) == {1, 2, 3, 4, 5}


def test_a_stuck_position_is_not_read_finely_at_every_scan():
    board = Board()
    board.isolate = bool
    board.scan_after(0, q3=np.inf)
    board.scan_after(0)
    board.reads.clear()
    board.scan_after(10)
    assert board.reads == [("fast", 6)] and board.session.journal.events[-1][0] == "stuck_relay"


def test_devices_that_have_just_left_an_overload_are_not_taken_for_a_shorts_current():
    board = Board(age_s=100.0)
    board.watch._bias.let_rise()
    board.watch.restart()
    board.supply = board.watch._read_supply = lambda: SupplyReading(True, 600.0, 4 * 0.013 + 2e-4, False)
    read = board.read_leakage_a

    def falling(positions, fine=False):
        found = read(positions, fine)
        board.currents_a[:3] = 0.0115
        return found

    board.read_leakage_a, board.currents_a[:4] = falling, np.inf
    assert board.scan_after(0) == set()


def test_a_small_current_on_a_bus_that_is_still_rising_does_not_show_isolation():
    board = Board()
    board.scan_after(0, q3=np.inf)
    board.supply = board.watch._read_supply = lambda: SupplyReading(True, 2.0, 0.0, False)
    board.scan_after(0, q3=1.5e-4)
    assert not board.session.state.trips[0].isolated

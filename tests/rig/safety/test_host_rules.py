"""The computer: a locked journal, a log that grows, and a clock that was changed."""

import pytest

from rig.safety.host_rules import clock_changed, journal_locked, long_log
from tests.rig.safety.edges import cause


@pytest.mark.parametrize(
    ("locked_s", "expected"), [(None, None), (14.9, None), (15.0, "journal"), (99.0, "journal")]
)
def test_a_locked_journal_holds_the_run_after_the_allowed_time(locked_s, expected):
    assert cause(journal_locked(locked_s, 15.0)) == expected


def test_with_no_time_allowed_a_locked_journal_holds_at_once():
    assert cause(journal_locked(0.0)) == "journal"


@pytest.mark.parametrize(("told_bytes", "warns_from"), [(0, 4_000_000), (4_100_000, 41_000_000)])
def test_a_long_log_is_warned_of_at_4_mb_and_at_each_tenfold_growth(told_bytes, warns_from):
    sizes = (warns_from - 1, warns_from, warns_from + 1)
    assert [bool(long_log(size, told_bytes)) for size in sizes] == [False, True, True]


def test_a_long_log_is_told_in_whole_megabytes():
    assert long_log(41_700_000, 0).startswith("The journal's log has grown to 42 MB.")


@pytest.mark.parametrize("known_s", [0.0, 500.0, -500.0])
@pytest.mark.parametrize(("moved_s", "warns"), [(59.9, False), (-59.9, False), (60.0, True), (-60.0, True)])
def test_a_clock_that_has_moved_by_a_minute_is_warned_of(known_s, moved_s, warns):
    assert bool(clock_changed(known_s + moved_s, known_s)) == warns


@pytest.mark.parametrize(
    ("ahead_s", "told"),
    [
        (59.9, "agrees with the run's time stamps again"),
        (-59.9, "agrees with the run's time stamps again"),
        (60.0, "is now 0 h 1 min ahead of the run's"),
        (-60.0, "is now 0 h 1 min behind the run's"),
        (7540.0, "is now 2 h 6 min ahead of the run's"),
    ],
)
def test_a_changed_clock_is_told_by_its_whole_difference_from_the_runs(ahead_s, told):
    assert clock_changed(ahead_s, known_s=3600.0).startswith(f"The computer's clock {told}")

import pytest

from benchmarks import rehearsals
from rig import UsageError
from rig.steps import idle_watch
from tests.rig.short_runs import IN_STRESS, fault, rehearse

ROLES = ["oven", "supply", "meter", "switch"]
LINK_FAULTS = ["link_down", "late_reply", "garbled_reply"]


@pytest.mark.parametrize(
    ("kind", "duration_s", "cause", "needs_operator"),
    [
        ("door", 120, "door", True),
        ("supply_trip", 60, "supply_trip", True),
        ("heater_stuck_on", 600, "over_temperature", True),
        ("heater_failure", 1200, "temperature", False),
        ("temperature_drift", 900, "temperature", False),
        ("sensor_break", 120, "sensor", False),
        ("sensor_frozen", 3000, "sensor", False),
        ("voltage_drift", 120, "voltage", False),
        ("current_limit", 120, "current_limit", False),
        ("mains_loss", 120, "link", False),
        ("mains_loss", 1, "reset", False),
    ],
)
def test_a_passing_fault_holds_the_run_and_it_completes(tmp_path, kind, duration_s, cause, needs_operator):
    run = rehearse(tmp_path, fault(kind, duration_s=duration_s))
    run.assert_sound()
    assert run.holds[0] == (cause, needs_operator)
    hold, released = run.events("hold")[0], run.events("released")[0]
    assert released.stress_hours == hold.stress_hours
    assert ("simulated operator" in released.message) == needs_operator


@pytest.mark.parametrize(
    "kind",
    [
        "door",
        "heater_failure",
        "heater_stuck_on",
        "sensor_break",
        "supply_trip",
        "mains_loss",
        "no_discharge",
    ],
)
def test_a_lasting_fault_ends_a_rehearsal_safely_with_its_reason(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("rig.runs.rehearsal._GIVE_UP_AFTER_S", 1.5 * 3600)  # It saves time.
    run = rehearse(tmp_path, fault(kind))
    run.assert_sound("failed")
    assert run.events("hold")[-1].message in run.state.reason


def test_a_door_hold_is_acknowledged_ten_minutes_after_it_closes(tmp_path):
    run = rehearse(tmp_path, fault("door", duration_s=300))
    assert (run.bench_hours(run.events("released")[0]) - IN_STRESS) * 3600 == pytest.approx(900, abs=35)


def test_a_door_opened_between_two_polls_still_waits_for_the_operator(tmp_path):
    run = rehearse(tmp_path, fault("door", duration_s=0.3))
    run.assert_sound()
    assert run.holds[0][1] is True


def test_a_door_opened_in_a_readout_repeats_it_once(tmp_path):
    brief = {"profile": {"stress_hours": 0.2}, "readouts": {"hot_every_stress_hours": 0.1}}
    brief["watch"] = {"poll_s": 0.5}
    calm = rehearse(tmp_path / "calm", **brief)
    ends_hours = calm.bench_hours(calm.events("readout")[1])
    run = rehearse(tmp_path / "door", fault("door", ends_hours - 1 / 3600, duration_s=60), **brief)
    run.assert_sound()
    assert run.holds == [("door", True)] and run.events("hold")[0].id < run.events("readout")[1].id
    assert [readout.kind for readout in run.readouts] == ["cooled", "hot", "cooled"]


def test_a_bus_that_stays_up_keeps_the_pulser_away(tmp_path):
    run = rehearse(tmp_path, fault("no_discharge", duration_s=3600))
    run.assert_sound()
    assert run.holds[0] == ("discharge", False)
    assert "TREAT THE BENCH AS LIVE" in run.events("hold")[0].message


@pytest.mark.parametrize("role", ["oven", "supply"])
def test_a_setpoint_changed_at_the_panel_is_put_back(tmp_path, role):
    run = rehearse(tmp_path, fault("setpoint_changed", instrument=role))
    run.assert_sound()
    assert run.holds in ([("setpoint", False)], [("voltage", False)])


@pytest.mark.parametrize("kind", LINK_FAULTS)
@pytest.mark.parametrize("role", ROLES)
def test_a_brief_link_fault_is_ridden_out(tmp_path, role, kind):
    faults = [fault(kind, IN_STRESS + step * 67 / 3600, instrument=role, duration_s=8) for step in range(5)]
    run = rehearse(tmp_path, *faults)
    run.assert_sound()
    assert run.holds == [] and {event.detail["instrument"] for event in run.events("link")} == {role}


@pytest.mark.parametrize("kind", LINK_FAULTS)
@pytest.mark.parametrize("role", [*ROLES, "pulser"])
def test_a_long_link_fault_holds_and_then_goes_on_by_itself(tmp_path, role, kind):
    run = rehearse(tmp_path, fault(kind, instrument=role, duration_s=3600))
    run.assert_sound()
    assert len(run.holds) == 1 and run.holds[0][1] is False


def test_with_the_supplys_link_lost_the_interlock_relay_drops_the_bias(tmp_path):
    no_watchdog = {"supply": {"driver": "gen600"}}
    run = rehearse(tmp_path, fault("link_down", instrument="supply"), instruments=no_watchdog)
    run.assert_sound("failed")
    assert not run.truth["supply_on"] and run.truth["bus_volts"] < 10
    (stress,) = (event for event in run.events("phase") if event.detail["phase"] == "stress")
    off_hours = run.bench_hours(stress) + run.truth["stress_hours"]
    assert (off_hours - IN_STRESS) * 3600 < 10 + 15 + 10  # A poll, the ride-out, and the last timeouts.


def test_with_the_switch_lost_too_the_watchdog_is_left_to_act(tmp_path):
    run = rehearse(tmp_path, *(fault("link_down", instrument=role) for role in ("supply", "switch")))
    run.assert_sound("failed")
    assert not run.truth["supply_on"]


def test_a_fault_that_keeps_coming_back_calls_the_operator(tmp_path):
    faults = [fault("voltage_drift", IN_STRESS + step / 4, duration_s=20) for step in range(4)]
    run = rehearse(tmp_path, *faults, recovery={"max_repeats": 2})
    run.assert_sound()
    assert [needs_operator for _, needs_operator in run.holds[:3]] == [False, False, True]


def test_an_instrument_swapped_in_mid_run_is_caught(tmp_path):
    run = rehearse(
        tmp_path, fault("swapped", instrument="meter"), fault("link_down", instrument="meter", duration_s=5)
    )
    assert run.holds[0] == ("swapped", True)
    run.assert_sound("failed")


@pytest.mark.outside
@pytest.mark.parametrize("seed", [*range(1, 12, 2), 47, 79, 368, 100_629, 200_791])
def test_random_overlapping_faults(tmp_path, seed):
    assert rehearsals.rehearse(seed, tmp_path).problems == []


def test_the_door_is_watched_while_another_link_is_retried(tmp_path):
    faults = (
        fault("link_down", instrument="supply", duration_s=40),
        fault("door", IN_STRESS + 12 / 3600, duration_s=3),
    )
    assert rehearse(tmp_path, *faults).holds[0] == ("door", True)


def test_a_profile_that_the_supply_refuses_is_refused_before_the_baseline(tmp_path):
    with pytest.raises(UsageError, match="The supply refuses 580 V with limits of 600 V"):
        rehearse(tmp_path / "run", profile={"voltage_v": 580.0}, bias={"over_voltage_v": 600.0})
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("opens_after_s", [20.0, 62.0, 66.0])
def test_a_door_opened_in_a_hold_that_would_end_by_itself_calls_the_operator(tmp_path, opens_after_s):
    """The first falls into the wait for the bus, the others between two looks at the bench."""
    faults = fault("voltage_drift", duration_s=5), fault("no_discharge", duration_s=30)
    door = fault("door", IN_STRESS + opens_after_s / 3600, duration_s=1.5)
    run = rehearse(tmp_path, *faults, door, watch={"poll_s": 1.0}, profile={"stress_hours": 0.4})
    assert run.holds == [("voltage", False), ("door", True)]


def test_a_hold_makes_the_bench_safe_again_only_when_something_has_changed(tmp_path, monkeypatch):
    again, secure = [], idle_watch.secure
    monkeypatch.setattr(idle_watch, "secure", lambda *given, **how: again.append(1) or secure(*given, **how))
    rehearse(
        tmp_path,
        fault("door", duration_s=300),
        fault("link_down", 1.02, instrument="meter", duration_s=20),
        profile={"stress_hours": 0.5},
    )
    assert 1 <= len(again) <= 2

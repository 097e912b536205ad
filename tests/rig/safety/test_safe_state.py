"""The way to the safe state: below 10 V within 45 s, with a watchdog of 30 s."""

import pytest

from rig.records import RunState
from rig.safety.safe_state import Verdict, make_safe
from tests.rig.safety.fakes import FOR_GOOD, START_S, connected_station, fake_station

BARE = {"meter": None, "switch": None, "pulser": None}
DISARM = "supply.arm_watchdog(0)"


def elapsed_s(station):
    return station.clock.now() - START_S


def test_the_bias_goes_first_then_the_pulser_and_the_heater_and_then_the_bus_is_measured():
    station, log = connected_station()
    assert make_safe(station) == Verdict(0.0, True, ())
    assert log == [
        "supply.switch(False)",
        "switch.permit_bias(False)",
        "switch.discharge(True)",
        "pulser.stop()",
        "switch.select(None)",
        "oven.stop()",
        "meter.read_bus_v()",
        "supply.read()",
        DISARM,
    ]
    assert elapsed_s(station) == 0


def test_a_bench_of_only_an_oven_and_a_supply_is_made_safe():
    station, log = connected_station(instruments=BARE)
    assert make_safe(station) == Verdict(0.0, True, ())
    assert log == ["supply.switch(False)", "oven.stop()", "supply.read()", DISARM]


def test_the_first_command_goes_out_without_waiting_to_connect():
    station, log = fake_station()
    make_safe(station)
    assert log[0] == "supply.switch(False)"


def test_with_the_heater_left_on_the_watchdog_stays_armed():
    station, log = connected_station()
    assert make_safe(station, heater_off=False).problems == ()
    assert "oven.stop()" not in log and DISARM not in log


def test_the_interlock_opens_before_the_supply_is_tried_again():
    station, log = connected_station()
    station.supply.driver.failures = {"switch": 1}
    assert make_safe(station).problems == ()
    assert log[:4] == [
        "supply.switch(False)",
        "switch.permit_bias(False)",
        "supply.connect()",
        "supply.switch(False)",
    ]
    assert DISARM in log


def test_a_step_that_works_at_its_second_try_is_no_problem():
    station, log = connected_station()
    station.oven.driver.failures = {"stop": 1}
    assert (make_safe(station).problems, log.count("oven.stop()")) == ((), 2)


@pytest.mark.parametrize(
    ("role", "method", "step"),
    [
        ("supply", "switch", "supply output off"),
        ("switch", "permit_bias", "interlock open"),
        ("switch", "discharge", "discharge on"),
        ("pulser", "stop", "pulser off"),
        ("switch", "select", "pulser disconnected"),
        ("oven", "stop", "heater off"),
    ],
)
def test_a_step_that_fails_twice_is_named_and_skips_no_other(role, method, step):
    station, log = connected_station()
    station.lines[role].driver.failures = {method: FOR_GOOD}
    assert make_safe(station) == Verdict(0.0, True, (f"{step} is not confirmed (no reply)",))
    assert sum(call.startswith(f"{role}.{method}(") for call in log) == 2
    assert {"switch.discharge(True)", "pulser.stop()", "switch.select(None)", "oven.stop()"} <= set(log)
    assert elapsed_s(station) == 0


def test_a_supply_that_did_not_go_off_keeps_its_watchdog():
    station, log = connected_station()
    station.supply.driver.failures = {"switch": FOR_GOOD}
    make_safe(station)
    assert DISARM not in log


def test_a_watchdog_that_cannot_be_disarmed_is_no_problem():
    station, _ = connected_station()
    station.supply.driver.failures = {"arm_watchdog": FOR_GOOD}
    assert make_safe(station).problems == ()


def test_the_dump_resistor_is_never_put_on_a_supply_that_may_be_on():
    station, log = connected_station()
    station.supply.driver.failures = {"switch": FOR_GOOD}
    station.switch.driver.failures = {"permit_bias": FOR_GOOD}
    assert len(make_safe(station).problems) == 2
    assert "switch.discharge(True)" not in log


@pytest.mark.parametrize(("watchdog_s", "silent_s"), [(30.0, 31), (31.0, 32), (30.1, 31.25)])
def test_with_no_other_way_the_supply_is_left_alone_until_its_watchdog_has_expired(watchdog_s, silent_s):
    station, log = connected_station(instruments=BARE, watch={"watchdog_s": watchdog_s})
    station.supply.driver.failures = {"switch": FOR_GOOD}
    station.expect_within = lambda seconds: log.append(seconds) if seconds < 6 else None
    station.show_life = lambda: log.append("waiting")
    make_safe(station)
    after_heater = log[log.index("oven.stop()") + 1 :]
    silence = [1.5, "waiting"] * int(4 * silent_s)
    assert after_heater[: len(silence) + 2] == [*silence, "supply.connect()", "supply.switch(False)"]
    assert elapsed_s(station) == silent_s


def test_a_supply_with_no_watchdog_is_told_again_at_once():
    station, _ = connected_station(instruments=BARE)
    station.supply_has_watchdog, station.supply.driver.failures = False, {"switch": 2}
    assert make_safe(station).problems == () and elapsed_s(station) == 0


@pytest.mark.parametrize(("meter_v", "supply_v"), [(4.0, 2.0), (2.0, 4.0), (-4.0, 2.0)])
def test_the_bus_is_at_the_higher_of_its_two_readings(meter_v, supply_v):
    station, _ = connected_station()
    station.meter.driver.bus_v, station.supply.driver.bus_v = [meter_v], [supply_v]
    assert make_safe(station).bus_v == 4


def test_a_falling_bus_is_read_four_times_a_second_until_it_is_at_the_safe_voltage():
    station, log = connected_station()
    station.meter.driver.bus_v = [600.0, 300.0, 100.0, 30.0, 10.1, 10.0, 0.0]
    station.show_life = lambda: log.append("waiting")
    assert (make_safe(station), elapsed_s(station)) == (Verdict(10.0, True, ()), 1.25)
    assert log.count("waiting") == log.count("switch.door_closed()") == 5


@pytest.mark.parametrize(
    ("options", "timeout_s", "waited_s"), [({}, 45.0, 45), ({}, 7.1, 7.25), ({"patient": False}, 45.0, 3)]
)
def test_a_bus_that_stays_up_is_unsafe_and_keeps_the_watchdog_armed(options, timeout_s, waited_s):
    station, log = connected_station(bias={"discharge_timeout_s": timeout_s})
    station.supply.driver.bus_v = [300.0]
    assert make_safe(station, **options) == Verdict(300.0, False, ("the bus is still at 300 V",))
    assert elapsed_s(station) == waited_s and DISARM not in log


def test_a_bus_that_cannot_be_measured_in_three_tries_is_not_safe():
    station, log = connected_station()
    station.meter.driver.failures = station.supply.driver.failures = {
        "read": FOR_GOOD,
        "read_bus_v": FOR_GOOD,
    }
    assert make_safe(station) == Verdict(None, False, ("the bus cannot be measured",))
    assert log.count("supply.read()") == 3 and DISARM not in log


@pytest.mark.parametrize(
    ("failures", "problems"), [(2, ()), (3, ("the meter gave no usable reading of the bus to confirm that",))]
)
def test_a_silent_meter_is_tried_three_times_and_then_named(failures, problems):
    station, _ = connected_station()
    station.meter.driver.failures = {"read_bus_v": failures}
    assert make_safe(station) == Verdict(0.0, True, problems)


def test_a_silent_meter_does_not_cut_short_the_wait_for_a_falling_bus():
    station, _ = connected_station()
    station.meter.driver.failures = {"read_bus_v": FOR_GOOD}
    station.supply.driver.bus_v = [600.0, 300.0, 100.0, 30.0, 5.0]
    assert (make_safe(station).bus_is_safe, elapsed_s(station)) == (True, 1.5)


SAFE = Verdict(0.54, True, ())
HOT = Verdict(0.54, True, ("heater off is not confirmed", "pulser off is not confirmed"))
LIVE = Verdict(300.0, False, ("the bus is still at 300 V",))


@pytest.mark.parametrize(
    ("verdict", "text"),
    [
        (SAFE, "The bench is safe: bias off, bus at 0.5 V, heater off."),
        (
            HOT,
            "The bus is below the safe voltage, but heater off is not confirmed; pulser off is not "
            "confirmed.",
        ),
        (LIVE, "TREAT THE BENCH AS LIVE: the bus is still at 300 V."),
    ],
)
def test_a_verdict_says_first_whether_the_bench_is_live(verdict, text):
    assert str(verdict) == text


def test_only_a_verdict_with_problems_holds():
    assert (SAFE.hold, HOT.hold.cause, LIVE.hold.cause) == (None, "unsafe", "discharge")
    assert LIVE.hold.reason.startswith(str(LIVE))


@pytest.mark.parametrize(
    ("verdict", "entered"),
    [(SAFE, ("off", 0.54, True)), (HOT, ("off", 0.54, False)), (LIVE, ("unknown", None, False))],
)
def test_a_verdict_enters_only_what_was_measured(verdict, entered):
    state = RunState(0.0, bias="on", voltage_v=600.0, verified_safe=not entered[2])
    verdict.enter_into(state, 5.0)
    assert (state.bias, state.voltage_v, state.verified_safe) == entered


@pytest.mark.parametrize(
    ("bias", "before_utc", "after_utc"),
    [("on", None, 5.0), ("on", 2.0, 2.0), ("off", None, None), ("unknown", None, None)],
)
def test_the_time_of_removal_is_that_of_the_first_verdict_on_a_bias_that_was_on(bias, before_utc, after_utc):
    state = RunState.from_json(RunState(0.0, bias=bias, bias_removed_utc=before_utc).to_json())
    SAFE.enter_into(state, 5.0)
    assert state.bias_removed_utc == after_utc


@pytest.mark.parametrize(
    ("role", "instruments", "bus_is_safe"),
    [("supply", BARE, False), ("supply", {}, True), ("oven", {}, True)],
)
def test_the_word_of_another_instrument_does_not_make_the_bench_safe(role, instruments, bus_is_safe):
    station, _ = connected_station(instruments=instruments)
    station.known = {role: station.identities()[role] | {"serial": "another"}}
    verdict = make_safe(station)
    assert f"a different {role} is connected, so the original may still be on" in verdict.problems
    assert verdict.bus_is_safe == bus_is_safe


def test_a_swapped_meter_does_not_measure_this_bus():
    station, _ = connected_station()
    station.known = {role: station.identities()[role] | {"serial": "another"} for role in ("supply", "meter")}
    assert str(make_safe(station)).startswith("TREAT THE BENCH AS LIVE")


@pytest.mark.parametrize(
    ("meter_v", "problem"), [(600.0, "still at 600 V"), (0.0, "meter gave no usable reading")]
)
def test_a_swapped_meter_can_only_show_that_the_bus_is_live(meter_v, problem):
    station, _ = connected_station()
    station.known = {"meter": station.identities()["meter"] | {"serial": "another"}}
    station.meter.driver.read_bus_v = lambda: meter_v
    assert problem in str(make_safe(station))

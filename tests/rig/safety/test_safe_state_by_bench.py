"""The safe state on each kind of bench. The safe voltage is 10 V."""

from math import nan

import pytest

from drivers import SupplyReading
from rig.records import RunState
from rig.safety.safe_state import make_safe
from tests.rig.safety.fakes import (
    CHANNELS,
    FOR_GOOD,
    MANUAL_OVEN,
    NO_BOARD,
    NO_OVEN,
    NO_SUPPLY,
    READ_ONLY_OVEN,
    START_S,
    FakeChannelSupply,
    FakeScannerWithThermometers,
    FakeSourceMeter,
    connected_station,
)

STAYS_HOT = "The software cannot turn this oven off, so it may be hot."
OWN_CHANNELS = {"supply": FakeChannelSupply}
OFF = "supply.switch(False)"


@pytest.mark.parametrize(
    ("kinds", "sections", "text"),
    [
        (OWN_CHANNELS, CHANNELS, "bias off, highest channel at 0.0 V, heater off."),
        ({}, NO_SUPPLY, "no bias, heater off."),
        ({}, NO_OVEN, "bias off, bus at 0.0 V."),
        ({"meter": FakeScannerWithThermometers}, MANUAL_OVEN, f"bias off, bus at 0.0 V. {STAYS_HOT}"),
        ({}, READ_ONLY_OVEN, f"bias off, bus at 0.0 V. {STAYS_HOT}"),
    ],
)
def test_a_safe_bench_is_told_only_by_the_parts_that_it_has(kinds, sections, text):
    station, _ = connected_station(kinds, **sections)
    assert str(make_safe(station)) == f"The bench is safe: {text}"


@pytest.mark.parametrize(
    ("kinds", "sections", "lead"),
    [
        (OWN_CHANNELS, CHANNELS, "The highest channel is below the safe voltage"),
        ({}, NO_SUPPLY, "There is no bias"),
    ],
)
def test_a_heater_that_may_be_on_is_told_after_what_is_known_of_the_bias(kinds, sections, lead):
    station, _ = connected_station(kinds, **sections)
    station.oven.driver.failures = {"stop": FOR_GOOD}
    assert str(make_safe(station)) == f"{lead}, but heater off is not confirmed (no reply)."


def test_a_live_bench_warns_of_an_oven_that_stays_on_too():
    station, _ = connected_station(**READ_ONLY_OVEN)
    station.meter.driver.bus_v = [10.2]
    told = str(make_safe(station, patient=False))
    assert told == f"TREAT THE BENCH AS LIVE: the bus is still at 10.2 V. {STAYS_HOT}"


def test_every_channel_is_turned_off_and_measured_even_if_it_is_not_in_the_test():
    station, log = connected_station(OWN_CHANNELS, **CHANNELS)
    station.drivers["supply"].readings[5] = SupplyReading(False, 80.0, 0.0, False)
    verdict = make_safe(station, patient=False)
    assert log[0] == "supply.switch_channels([1, 2, 3, 4, 5, 6], False)"
    assert (verdict.bus_v, verdict.bus_is_safe) == (80, False)


def test_the_meter_alone_shows_the_bus_of_a_supply_that_cannot_measure_while_off():
    station, log = connected_station({"supply": FakeSourceMeter})
    station.supply.driver.bus_v, station.meter.driver.bus_v = [nan], [3.0]
    verdict = make_safe(station)
    assert (verdict.bus_v, verdict.problems, "supply.read()" in log) == (3, (), False)


def test_a_source_meter_that_can_measure_while_off_is_read_too():
    class Measuring(FakeSourceMeter):
        measures_when_off = True

    station, _ = connected_station({"supply": Measuring})
    station.supply.driver.bus_v = [4.0]
    assert make_safe(station).bus_v == 4


def test_what_is_left_of_a_negative_bias_is_stored_with_its_sign():
    station, _ = connected_station(profile={"voltage_v": -600.0})
    station.meter.driver.bus_v, state = [-4.0], RunState(0.0)
    make_safe(station).enter_into(state, 5.0)
    assert state.voltage_v == -4


# With neither a permit relay nor a watchdog, only the off command can end the bias.


def deaf_supply(failures, bus_v, timeout_s=45.0):
    """The first two off commands are followed by 31 s of silence, in which a watchdog would expire."""
    station, log = connected_station(instruments=NO_BOARD, bias={"discharge_timeout_s": timeout_s})
    station.supply.driver.failures, station.supply.driver.bus_v = failures, bus_v
    return station, log


def since_the_silence_s(station):
    return station.clock.now() - START_S - 31


def test_the_off_command_is_repeated_four_times_a_second_until_it_is_confirmed():
    station, log = deaf_supply({"switch": 5}, [600.0, 600.0, 600.0, 0.0])
    assert (make_safe(station).problems, log.count(OFF), since_the_silence_s(station)) == ((), 6, 0.75)


def test_a_late_confirmation_clears_no_other_problem():
    station, _ = deaf_supply({"switch": 2}, [0.0])
    station.oven.driver.failures = {"stop": FOR_GOOD}
    assert make_safe(station).problems == ("heater off is not confirmed (no reply)",)


@pytest.mark.parametrize("last_v", [10.0, 2.0])
def test_the_off_commands_end_unconfirmed_once_the_bus_is_measured_safe(last_v):
    station, log = deaf_supply({"switch": FOR_GOOD}, [600.0, 10.1, last_v])
    assert (make_safe(station).problems, log.count(OFF)) == (
        ("supply output off is not confirmed (no reply)",),
        5,
    )


@pytest.mark.parametrize(("timeout_s", "repeats"), [(7.0, 28), (7.1, 29)])
@pytest.mark.parametrize("silent", [{}, {"read": FOR_GOOD}], ids=["bus up", "bus not measured"])
def test_after_the_discharge_timeout_the_off_commands_end_and_the_bench_is_live(timeout_s, repeats, silent):
    station, log = deaf_supply({"switch": FOR_GOOD} | silent, [600.0], timeout_s)
    assert (make_safe(station).bus_is_safe, log.count(OFF)) == (False, 2 + repeats)

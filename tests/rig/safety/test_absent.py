"""Benches with no supply, with no oven, or with an oven that someone else sets."""

import math

import pytest

from drivers import BiasLimits, HumidityReading, OvenReading, SupplyReading
from tests.rig.safety.fakes import (
    MANUAL_OVEN,
    NO_OVEN,
    NO_SUPPLY,
    READ_ONLY_OVEN,
    FakeChamber,
    FakeScannerWithThermometers,
    fake_station,
)

THERMOMETERS = {"meter": FakeScannerWithThermometers}


def read(line):
    return line.once(lambda driver: driver.read())


def test_a_missing_supply_stays_off_whatever_it_is_told_and_has_no_watchdog():
    station, log = fake_station(**NO_SUPPLY)
    supply = station.supply.driver
    supply.apply(BiasLimits(600.0, 636.0, 0.3))
    supply.clear_trips()
    supply.switch(True)
    assert (read(station.supply), supply.limits()) == (SupplyReading(False, 0, 0, False), BiasLimits(0, 0, 0))
    assert (supply.arm_watchdog(10.0), log, station.identities()) == (False, [], {})


@pytest.mark.parametrize(("role", "sections"), [("supply", NO_SUPPLY), ("oven", NO_OVEN)])
def test_a_missing_instrument_makes_the_guardian_wait_no_longer_than_a_usual_one(role, sections):
    station, _ = fake_station(**sections)
    promises_s = []
    station.expect_within = promises_s.append
    read(getattr(station, role))
    assert promises_s == [6]


def test_with_no_oven_and_no_thermometer_the_rooms_temperature_is_assumed():
    station, _ = fake_station(**NO_OVEN)
    assert (read(station.oven).temperature_c, station.measures_temperature) == (23, False)


def test_an_oven_with_a_driver_measures_the_temperature_without_any_thermometer():
    assert fake_station()[0].measures_temperature


@pytest.mark.parametrize("sections", [NO_OVEN, MANUAL_OVEN])
@pytest.mark.parametrize(
    ("board_c", "expected_c"), [([20.0, 90.0, 21.0], 21), ([None, 0.0], 0), ([None, None], None)]
)
def test_without_an_ovens_sensor_the_temperature_is_the_median_of_the_working_thermometers(
    sections, board_c, expected_c
):
    station, _ = fake_station(THERMOMETERS, **sections)
    station.board.driver.board_c = board_c
    assert (read(station.oven).temperature_c, station.measures_temperature) == (expected_c, True)


def test_a_manual_oven_reads_back_the_setpoint_that_the_run_wants_until_it_is_stopped():
    oven = fake_station(THERMOMETERS, **MANUAL_OVEN)[0].oven.driver
    assert not oven.read().heating
    oven.heat_to(125.0, 3.0)
    assert oven.read() == OvenReading(135.0, 125.0, heating=True)
    oven.stop()
    assert not oven.read().heating and math.isnan(oven.read().setpoint_c)


def test_a_read_only_chamber_is_sent_no_setting_and_its_own_setpoints_are_ignored():
    station, log = fake_station({"oven": FakeChamber}, **READ_ONLY_OVEN)
    chamber = station.oven.driver
    assert chamber.read_humidity() == HumidityReading(41.0, None)
    chamber.heat_to(85.0, 3.0)
    chamber.humidify_to(80.0)
    assert read(station.oven) == OvenReading(59.5, 85.0, heating=True)
    assert (chamber.read_humidity(), station.oven.identity.serial) == (HumidityReading(41.0, 80.0), "A1")
    chamber.stop()
    chamber.close()
    assert log == ["oven.connect()", "oven.close()"]

"""How the station is built, and how a call to an instrument survives a brief fault."""

from pathlib import Path

import pytest

from drivers import Identity, IdentityError, InstrumentError, LinkError, SettingError
from rig.errors import UsageError
from rig.safety.interruptions import Holding
from rig.safety.station import addresses, check_drivers, endpoints
from tests.rig.safety.fakes import (
    CHANNELS,
    FOR_GOOD,
    MANUAL_OVEN,
    NO_BOARD,
    NO_SUPPLY,
    START_S,
    FakeChamber,
    FakeChannelSupply,
    FakeInstrument,
    FakeScanner,
    FakeScannerWithThermometers,
    FakeSourceMeter,
    connected_station,
    fake_station,
)
from tests.rig.short_runs import short_config

SCANNER = {"driver": "keysight_daq"}


def stop(driver):
    driver.stop()
    return "stopped"


def raising(error):
    def action(driver):
        raise error

    return action


def hold_of(line, action=stop):
    with pytest.raises(Holding) as raised:
        line.call(action)
    return raised.value.hold


# Building


def test_building_a_station_touches_no_instrument():
    station, log = fake_station(instruments={"ammeter": SCANNER})
    roles = ["oven", "supply", "meter", "ammeter", "switch", "pulser"]
    assert [getattr(station, role).driver.role for role in roles] == roles
    assert (log, station.connects, station.identities(), station.supply.last_call_s) == ([], 0, {}, 0)


def test_a_bench_may_have_only_an_oven_and_a_supply():
    station, _ = fake_station(instruments=NO_BOARD)
    assert [station.meter, station.ammeter, station.switch, station.pulser, station.scanner] == [None] * 5
    assert (station.further_scanners, station.thermometers) == ([], 0)


def test_a_meter_that_cannot_scan_leaves_the_bench_without_a_scanner():
    station, _ = fake_station({"meter": FakeInstrument})
    assert station.meter and station.scanner is None


@pytest.mark.parametrize(("reference_ohm", "spare_positions"), [(None, 0), (0.1, 1)])
def test_the_drivers_are_told_of_the_wiring(reference_ohm, spare_positions):
    station, _ = fake_station(wiring={"reference_ohm": reference_ohm})
    context = station.switch.driver.context
    assert (context.positions, context.sense_ohm, context.divider_ratio) == (6, 1000, 100)
    assert (context.folder, context.spare_positions) == (Path("lab"), spare_positions)
    assert context.take_over is False


def test_scanners_share_the_positions_and_other_instruments_get_them_all():
    station, _ = fake_station(
        devices={"count": 8}, wiring={"clamp_v": None}, instruments={"scanner2": SCANNER, "scanner3": SCANNER}
    )
    positions = {role: line.driver.context.positions for role, line in station.lines.items()}
    assert positions == {
        "oven": 8,
        "supply": 8,
        "switch": 8,
        "pulser": 8,
        "meter": 3,
        "scanner2": 3,
        "scanner3": 2,
    }
    assert [line.role for line in station.further_scanners] == ["scanner2", "scanner3"]
    assert station.scanner.read_all().tolist() == [1, 2, 3, 1, 2, 3, 1, 2]


@pytest.mark.parametrize(
    ("kinds", "count", "instruments", "named"),
    [
        ({"meter": FakeInstrument}, 6, {}, "scanner2"),
        ({"scanner2": FakeInstrument}, 6, {}, "scanner2"),
        ({}, 6, {"meter": None}, "scanner2"),
        ({}, 2, {"scanner3": SCANNER}, "scanner3"),
    ],
)
def test_every_sharing_instrument_must_be_a_scanner_with_a_position(kinds, count, instruments, named):
    with pytest.raises(UsageError, match=rf"bench\.toml: instruments\.{named} shares the positions"):
        fake_station(kinds, devices={"count": count}, instruments={"scanner2": SCANNER} | instruments)


@pytest.mark.parametrize("places", [[], [2, 5]])
def test_the_meter_says_how_many_thermometers_the_board_has(places):
    station, _ = fake_station(
        {"meter": FakeScannerWithThermometers}, wiring={"thermometer_positions": places}
    )
    assert station.thermometers == 2


@pytest.mark.parametrize("places", [[2], [1, 2, 5]])
def test_each_thermometer_needs_exactly_one_position(places):
    with pytest.raises(UsageError, match=rf"has {len(places)} entries, and instruments\.meter has 2 "):
        fake_station({"meter": FakeScannerWithThermometers}, wiring={"thermometer_positions": places})


def test_a_key_that_a_driver_refuses_is_named_with_its_file_and_role():
    settings = short_config(instruments={"oven": {"driver": "eurotherm", "colour": "red"}}).settings
    with pytest.raises(UsageError, match=r"bench\.toml: instruments\.oven: .*colour"):
        check_drivers(settings, Path("bench.toml"))


@pytest.mark.parametrize(
    ("sections", "polarity", "has_pulser"),
    [({}, 1, True), ({"profile": {"voltage_v": -600.0}, "instruments": {"pulser": None}}, -1, False)],
)
def test_the_drivers_are_told_of_the_polarity_and_the_pulser(sections, polarity, has_pulser):
    context = fake_station(**sections)[0].supply.driver.context
    assert (context.polarity, context.has_pulser) == (polarity, has_pulser)


@pytest.mark.parametrize("is_wired", [True, False])
def test_the_rails_are_read_only_by_a_meter_that_has_them_wired(is_wired):
    class WithRails(FakeScanner):
        reads_rails = is_wired

        def read_rails_v(self):
            return [0.0, 0.0]

    assert fake_station({"meter": WithRails})[0].reads_rails == is_wired
    assert not fake_station()[0].reads_rails


def test_on_a_bus_only_a_switch_can_isolate_a_device():
    station, _ = fake_station()
    assert (station.isolator, station.channels) == (station.switch, None)
    assert fake_station(instruments=NO_BOARD)[0].isolator is None


def test_without_a_bus_the_meter_only_reads_the_thermometers():
    sections = NO_SUPPLY | {"instruments": NO_SUPPLY["instruments"] | {"meter": SCANNER}}
    station, _ = fake_station({"meter": FakeScannerWithThermometers}, **sections)
    assert (station.meter, station.scanner, station.board.role) == (None, None, "meter")


@pytest.mark.parametrize(
    ("kinds", "sections", "told"),
    [
        ({}, CHANNELS, "instruments.supply has only one output"),
        ({}, {"wiring": {"sense_ohm": 0.0}}, "wiring.sense_ohm = 0, but the scanner"),
        ({}, MANUAL_OVEN, "A manual oven needs a thermometer"),
        (
            {"supply": FakeChannelSupply},
            CHANNELS | {"instruments": NO_BOARD | {"meter": SCANNER}},
            "instruments.meter has nothing to read",
        ),
        ({}, {"profile": {"temperature_c": 85.0, "humidity_pct": 85.0}}, "needs a climate chamber"),
        ({"supply": FakeSourceMeter}, {"instruments": NO_BOARD}, "cannot measure while its output is off"),
    ],
)
def test_a_bench_that_lacks_what_its_config_needs_is_refused(kinds, sections, told):
    with pytest.raises(UsageError, match=told):
        fake_station(kinds, **sections)


def test_a_bus_without_a_scanner_needs_no_sense_resistors():
    assert fake_station({"meter": FakeInstrument}, wiring={"sense_ohm": 0.0})[0].context.sense_ohm == 0


def test_a_climate_chamber_serves_a_test_with_humidity():
    station, _ = fake_station({"oven": FakeChamber}, profile={"temperature_c": 85.0, "humidity_pct": 85.0})
    assert station.oven.once(lambda chamber: chamber.read_humidity()).setpoint_pct == 40


# The polarity


@pytest.mark.parametrize(("voltage_v", "expected"), [(600.0, (-7.5, -0.25)), (-600.0, (7.5, 0.25))])
def test_the_meters_readings_are_positive_in_the_direction_that_the_config_asks_for(voltage_v, expected):
    station, _ = fake_station(profile={"voltage_v": voltage_v}, instruments={"ammeter": SCANNER})
    station.meter.driver.bus_v, station.ammeter.driver.read_current_a = [-7.5], lambda: -0.25
    assert (station.read_bus_v(), station.read_ammeter_a()) == expected


def test_only_a_supply_that_knows_its_polarity_is_asked_for_it():
    class Negative(FakeInstrument):
        def polarity(self):
            return -1

    assert fake_station({"supply": Negative})[0].supply_polarity() == -1
    assert fake_station()[0].supply_polarity() is None


# One try


def test_a_line_connects_before_its_first_call_only():
    station, log = fake_station()
    assert [station.oven.once(stop), station.oven.once(stop)] == ["stopped", "stopped"]
    assert (log, station.connects) == (["oven.connect()", "oven.stop()", "oven.stop()"], 1)
    assert station.identities() == {"oven": {"model": "Model", "serial": "A1", "firmware": "1.0"}}


def test_a_blind_call_does_not_connect():
    station, log = fake_station()
    station.oven.once(stop, connect=False)
    assert (log, station.connects) == (["oven.stop()"], 0)


def test_a_failed_call_is_raised_once_and_the_next_one_reconnects():
    station, log = connected_station()
    station.oven.driver.failures = {"stop": 1}
    station.clock.skip(3.0)
    with pytest.raises(LinkError):
        station.oven.once(stop)
    assert (log, station.oven.last_call_s) == (["oven.stop()"], START_S + 3)
    station.oven.once(stop)
    assert log[1:] == ["oven.connect()", "oven.stop()"]


def test_any_other_error_of_a_driver_becomes_an_instrument_error():
    station, _ = connected_station()
    with pytest.raises(InstrumentError, match=r"its driver raised KeyError\('x'\)"):
        station.oven.once(raising(KeyError("x")))
    assert station.oven.identity is None


@pytest.mark.parametrize(
    ("options", "within_s"), [({}, 6), ({"timeout_s": 0.5}, 6), ({"timeout_s": 2.5}, 15)]
)
def test_a_call_promises_to_be_back_within_six_timeouts_of_at_least_a_second(options, within_s):
    station, _ = fake_station(instruments={"oven": {"driver": "eurotherm", **options}})
    promises_s = []
    station.expect_within = promises_s.append
    station.oven.once(stop)
    assert promises_s == [within_s]


# Riding out a fault


def test_a_call_that_works_reports_nothing_and_takes_no_time():
    station, log = connected_station()
    station.rode_out = lambda *report: log.append(report)
    assert station.oven.call(stop) == "stopped"
    assert (log, station.clock.now()) == (["oven.stop()"], START_S)


def test_a_brief_fault_is_tried_again_twice_a_second_and_reported_with_its_first_error():
    station, _ = connected_station()
    errors, reports = [LinkError("first"), LinkError("second"), LinkError("third")], []
    station.rode_out = lambda role, error, seconds: reports.append((role, str(error), seconds))
    station.while_retrying = lambda: reports.append("retrying")

    def flaky(driver):
        if errors:
            raise errors.pop(0)
        return "read"

    assert station.oven.call(flaky) == "read"
    assert reports == [*["retrying"] * 3, ("oven", "first", 1.5)]


@pytest.mark.parametrize(("ride_out_s", "held_after_s"), [(0.0, 0), (15.0, 15), (1.2, 1.5), (300.0, 300)])
def test_a_lasting_fault_holds_after_the_ride_out_time(ride_out_s, held_after_s):
    station, _ = connected_station(watch={"ride_out_s": ride_out_s})
    station.oven.driver.failures = {"any": 1000}
    hold = hold_of(station.oven)
    assert (hold.cause, station.clock.now() - START_S) == ("link", held_after_s)
    assert hold.reason.startswith("The oven does not answer: no reply.")


def test_the_ride_out_time_is_the_same_on_a_clock_that_has_just_started():
    station, _ = connected_station()
    station.clock.skip(1.0 - START_S)
    station.oven.driver.failures = {"stop": 5}
    seconds = []
    station.rode_out = lambda role, error, lasted_s: seconds.append(lasted_s)
    station.oven.call(stop)
    station.oven.driver.failures = {"stop": 1000}
    assert (hold_of(station.oven).cause, seconds, station.clock.now()) == ("link", [2.5], 18.5)


def test_an_instrument_that_answers_wrongly_is_not_called_silent():
    station, _ = connected_station()
    hold = hold_of(station.oven, raising(SettingError("refused")))
    assert hold.cause == "instrument" and hold.reason.startswith("The oven failed: refused.")


def test_another_kind_of_instrument_at_an_address_waits_for_the_operator():
    station, _ = connected_station()
    hold = hold_of(station.oven, raising(IdentityError("a supply")))
    assert (hold.cause, hold.needs_operator) == ("wrong_instrument", True)
    assert hold.reason.startswith("Another instrument answers in place of the oven: a supply.")


@pytest.mark.parametrize("role", ["oven", "supply"])
def test_a_door_that_opens_during_a_fault_holds_at_once(role):
    station, _ = connected_station()
    station.lines[role].driver.failures = {"stop": 5}
    station.switch.driver.door_is_closed = False
    assert (hold_of(station.lines[role]).cause, station.clock.now()) == ("door", START_S)


def test_a_failing_switch_is_not_asked_about_the_door():
    station, log = connected_station()
    station.switch.driver.failures = {"stop": 1}
    station.while_retrying = lambda: station.switch.once(lambda switch: None)  # So that it is connected.
    station.switch.call(stop)
    assert log == ["switch.stop()", "switch.connect()", "switch.stop()"]


@pytest.mark.parametrize(
    "found", [Identity("Model", "B2"), Identity("Model", "A0"), Identity("Other", "A1")], ids=str
)
def test_another_instrument_after_a_reconnect_holds(found):
    station, _ = connected_station()
    assert station.swapped() is None
    station.oven.driver.identity, station.oven.driver.failures = found, {"stop": 1}
    hold = hold_of(station.oven)
    assert hold.cause == "swapped"
    assert hold.reason.startswith(
        f"The oven is now {found.model} {found.serial}, but the run expects Model A1."
    )


def test_new_firmware_is_the_same_instrument():
    station, _ = fake_station()
    station.known["oven"] = {"model": "Model", "serial": "A1", "firmware": "0.9"}
    assert station.oven.call(stop) == "stopped"


def test_a_swap_is_looked_for_only_on_connecting():
    station, _ = connected_station()
    station.known["pulser"] = {"model": "Other", "serial": "B2"}
    assert station.oven.call(stop) == "stopped"
    assert station.swapped().reason.startswith("The pulser is now Model A1")


# The watchdog and the door


@pytest.mark.parametrize(
    ("quiet_s", "feeds"), [(1.0, []), (12.0, []), (12.1, ["supply.read()"]), (START_S, ["supply.read()"])]
)
@pytest.mark.parametrize("role", ["oven", "switch"])
def test_work_on_another_instrument_feeds_the_watchdog_after_two_fifths_of_its_time(role, quiet_s, feeds):
    station, log = connected_station(watch={"watchdog_s": 30.0})
    station.clock.skip(quiet_s)
    station.lines[role].call(stop)
    assert log == [*feeds, f"{role}.stop()"]


def test_a_call_to_the_supply_needs_no_feeding():
    station, log = connected_station()
    station.clock.skip(20.0)
    station.supply.call(stop)
    assert log == ["supply.stop()"]


def test_a_supply_that_cannot_be_fed_does_not_spoil_another_call():
    station, _ = connected_station()
    station.supply.driver.failures = {"any": FOR_GOOD}
    station.clock.skip(20.0)
    assert station.oven.call(stop) == "stopped"


def test_a_door_that_was_seen_open_is_told_once_even_if_it_has_closed_again():
    station, _ = connected_station()
    assert not station.door_was_open()
    for is_closed in (True, False, False, True):
        station.switch.driver.door_is_closed = is_closed
        station.glance_at_door()
    assert [station.door_was_open(), station.door_was_open()] == [True, False]


@pytest.mark.parametrize("instruments", [{}, NO_BOARD])
def test_a_glance_at_the_door_needs_a_switch_that_is_connected(instruments):
    station, log = fake_station(instruments=instruments)
    station.glance_at_door()
    assert (log, station.door_was_open()) == ([], False)


def test_a_glance_that_fails_is_left_to_the_next_poll():
    station, log = connected_station()
    station.switch.driver.failures = {"door_closed": 1}
    station.glance_at_door()
    assert (log, station.door_was_open()) == (["switch.door_closed()"], False)


# The whole bench


@pytest.mark.parametrize(
    ("by_config", "serial", "simulated"), [(False, "A-SIM", False), (False, "SIM7", True), (True, "A1", True)]
)
def test_a_bench_is_simulated_by_its_config_or_by_any_serial_number(by_config, serial, simulated):
    station, _ = connected_station(simulation={"bench_is_simulated": by_config})
    station.pulser.identity = Identity("Model", serial)
    assert station.is_simulated == simulated


def test_closing_lets_go_of_every_instrument():
    station, log = connected_station(instruments=NO_BOARD)
    station.close()
    assert (log, station.identities()) == (["oven.close()", "supply.close()"], {})


def wired(oven_address, second_address):
    supply = {"driver": "genesys_plus", "address": "COM2", "second_address": second_address, "baud": 9600}
    oven = {"driver": "eurotherm", "address": oven_address}
    return short_config(instruments=NO_BOARD | {"oven": oven, "supply": supply}).settings


def test_the_addresses_include_a_drivers_further_ones():
    assert addresses(wired("COM1", "COM3")) == {
        "instruments.oven.address": "COM1",
        "instruments.supply.address": "COM2",
        "instruments.supply.second_address": "COM3",
    }


def test_a_run_must_own_the_endpoint_of_every_address(monkeypatch):
    monkeypatch.setattr("drivers.endpoint", str.lower)
    assert endpoints(wired("COM1", "COM3"), Path("bench.toml")) == ["com1", "com2", "com3"]


def test_every_blank_address_is_named():
    with pytest.raises(UsageError) as raised:
        endpoints(wired("", " "), Path("bench.toml"))
    assert "no address in instruments.oven.address, instruments.supply.second_address." in str(raised.value)

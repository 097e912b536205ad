"""A supply with a channel for each device. The three channels should have 600, 300 and 150 V."""

from dataclasses import replace

import pytest

from drivers import BiasLimits, SupplyReading
from rig.safety.bench_rules import channels_on_unasked
from rig.safety.device_rules import many_channels_at_once, over_limit
from tests.rig.safety.edges import LIMITS, cause, scan
from tests.rig.safety.fakes import CHANNELS, FakeChannelSupply, connected_station

WANTED = BiasLimits(600.0, 640.0, 1e-3)


def on(voltage_v, current_a=0.0, limited=False):
    return SupplyReading(True, voltage_v, current_a, limited)


def off(voltage_v=0.0, *trips):
    return SupplyReading(False, voltage_v, 0.0, False, frozenset(trips))


def bench(third_v=150.0):
    profile = {"voltage_v": [-600.0, -300.0, -third_v]}
    return connected_station({"supply": FakeChannelSupply}, devices={"count": 3}, profile=profile, **CHANNELS)


def switched_on(*readings, in_test=(1, 2, 3)):
    station, log = bench()
    channels = station.supply.driver
    channels.join(set(in_test))
    channels.apply(WANTED)
    channels.switch(True)
    channels.driver.readings = list(readings)
    return channels, log


def test_the_channels_are_the_benchs_supply_its_scanner_and_its_relays():
    station, _ = bench()
    station.drivers["supply"].readings = [on(600, 1e-6), on(300, 2e-6), on(150, 3e-6)]
    assert station.supply is station.channels is station.isolator
    assert station.scanner.read_all().tolist() == [1e-6, 2e-6, 3e-6]  # A supply gives sizes.


def test_the_supply_itself_is_identified_cleared_and_closed():
    station, log = bench()
    assert station.identities()["supply"]["serial"] == "A1"
    station.supply.driver.clear_trips()
    station.supply.driver.close()
    assert log == ["supply.clear_trips()", "supply.close()"]


def test_at_first_nothing_is_set_and_no_voltage_is_known():
    channels = bench()[0].supply.driver
    assert (channels.limits(), channels.voltages_v, channels.on_unasked) == (BiasLimits(0, 0, 0), [0] * 3, [])


def test_each_channel_gets_its_share_of_the_voltages_and_the_whole_current_limit():
    channels, _ = switched_on()
    assert channels.driver.set_to == [WANTED, BiasLimits(300, 320, 1e-3), BiasLimits(150, 160, 1e-3)]


@pytest.mark.parametrize(
    ("third", "found"),
    [(BiasLimits(240.1, 256.0, 1e-3), WANTED), (BiasLimits(100.0, 110.0, 2e-3), BiasLimits(250, 275, 2e-3))],
)
def test_a_channel_whose_setting_has_changed_is_reported_on_the_scale_of_the_highest(third, found):
    channels = bench(third_v=240.0)[0].supply.driver
    channels.apply(WANTED)
    channels.driver.set_to[2] = third
    assert channels.limits() == found


def test_only_channels_in_the_test_go_on_but_all_go_off():
    channels, log = switched_on(in_test=(1, 3))
    channels.switch(False)
    assert log == ["supply.switch_channels([1, 3], True)", "supply.switch_channels([1, 2, 3], False)"]


def test_an_isolated_channel_goes_off_and_stays_off():
    channels, log = switched_on()
    channels.isolate(2)
    channels.switch(True)
    assert log[1:] == ["supply.switch_channels([2], False)", "supply.switch_channels([1, 3], True)"]


@pytest.mark.parametrize(
    ("voltages_v", "bus_v"),
    [
        ((600, 300, 150), 600),
        ((605, 298, 150.5), 605),
        ((605, 297, 150.5), 594),
        ((597, 298, 151.75), 607),
        ((599, 300, 300), 1200),
    ],
)
def test_the_bus_voltage_is_that_of_the_channel_furthest_from_its_setting(voltages_v, bus_v):
    channels, _ = switched_on(*map(on, voltages_v))
    assert (channels.read().voltage_v, channels.voltages_v) == (bus_v, list(voltages_v))


def test_a_channel_at_its_current_limit_adds_to_the_total_but_does_not_set_the_bus_voltage():
    channels, _ = switched_on(on(601, 0.25), on(2, 1.0, limited=True), on(150, 0.5))
    assert channels.read() == SupplyReading(True, 601, 1.75, current_limited=True)


def test_with_every_channel_at_its_limit_the_bus_has_collapsed():
    channels, _ = switched_on(off(), on(2, limited=True), off(), in_test=[2])
    assert channels.read().voltage_v == 4


def test_the_supply_is_off_if_any_channel_in_the_test_is_off():
    channels, _ = switched_on(on(600), off(300, "over_voltage"), on(150))
    assert channels.read() == SupplyReading(False, 600, 0, False, frozenset({"over_voltage"}))


def test_a_channel_outside_the_test_is_no_part_of_the_bus():
    channels, _ = switched_on(on(600), off(20, "over_current"), on(9, limited=True), in_test=[1])
    assert (channels.read(), channels.on_unasked) == (SupplyReading(True, 600, 0, False), [3])


def test_with_no_channel_in_the_test_every_channels_trips_are_reported():
    channels, _ = switched_on(off(0, "interlock"), off(3, "mains"), off(), in_test=[])
    assert channels.read() == off(3, "interlock", "mains")


@pytest.mark.parametrize("since", ["never on", "switched off", "set anew"])
def test_with_the_bias_off_any_channel_that_is_on_and_the_highest_true_voltage_are_reported(since):
    channels = bench()[0].supply.driver if since == "never on" else switched_on()[0]
    channels.join({1, 2, 3})
    if since == "switched off":
        channels.switch(False)
    if since == "set anew":
        channels.apply(WANTED)
    channels.driver.readings = [off(5), off(-40), on(30)]
    assert channels.read() == on(-40)


# The rules


def test_a_channel_that_should_be_off_holds_the_run_and_is_named():
    hold = channels_on_unasked([2, 5])
    assert (hold.cause, channels_on_unasked([])) == ("supply_on", None)
    assert hold.reason.startswith("The supply is on at positions 2, 5, where it should be off.")


CHANNEL_LIMITS = replace(LIMITS, supply_a=3e-3, has_channels=True)


@pytest.mark.parametrize(("age_s", "are_hard"), [(5.0, []), (600.0, [False])])
def test_a_channel_at_its_limit_is_never_taken_for_a_hard_short(age_s, are_hard):
    assert [each.is_hard_short for each in over_limit(scan([3e-3], age_s), [], CHANNEL_LIMITS)] == are_hard


def test_at_the_limit_a_rising_voltage_of_the_devices_own_channel_shows_that_its_surge_is_falling():
    before = replace(scan([3e-3, 3e-3], 10.0), channels_v=[100.0, 100.0])
    now = replace(scan([3e-3, 3e-3], 40.0), channels_v=[101.1, 101.0])  # 100 V / 0.99 = 101.01 V
    assert [each.position for each in over_limit(now, [before], CHANNEL_LIMITS)] == [2]


@pytest.mark.parametrize(
    ("over", "in_test", "holds"),
    [(1, 1, False), (2, 2, True), (2, 3, False), (4, 8, True), (4, 9, False), (9, 40, False), (10, 40, True)],
)
def test_as_many_channels_above_the_limit_as_would_stop_a_readout_hold_if_they_are_two_or_more(
    over, in_test, holds
):
    assert bool(many_channels_at_once(set(range(1, over + 1)), [], in_test)) == holds


@pytest.mark.parametrize(
    ("asked_about", "expected"),
    [
        ([1, 2, 3, 4], None),
        ([1, 2, 3, 4, 5], None),
        ([1, 2, 3], "many_failed"),
        ([2, 3, 4, 5], "many_failed"),
    ],
)
def test_the_operator_is_not_asked_twice_about_the_same_channels(asked_about, expected):
    assert cause(many_channels_at_once({1, 2, 3, 4}, asked_about, 8)) == expected

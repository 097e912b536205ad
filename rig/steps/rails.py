"""Measures the pulser's rails with a few volts on the bus, to find a select relay with one stuck pole.

A pulse cannot find such a pole, because a pulse needs a closed loop.
"""

from typing import cast

from drivers import RailMeter
from rig.safety import bench_rules, thresholds
from rig.safety.interruptions import require
from rig.safety.station import Station

_LOOK_EVERY_S = 0.1


def require_dead_rails(station: Station, test_v: float) -> None:
    """The output has just been switched on at `test_v`, which is below the safe voltage."""
    meter, clock = station.meter, station.clock
    assert meter
    give_up_s = clock.now() + thresholds.RAIL_TEST_RISES_S
    while True:
        bus_v = meter.call(lambda meter: meter.read_bus_v())
        fault = bench_rules.rail_test_voltage_fault(bus_v, test_v)
        if not fault or clock.now() > give_up_s:
            break
        station.glance_at_door()
        clock.sleep(_LOOK_EVERY_S)
    require(bench_rules.DOOR_OPEN if station.door_was_open() else fault)
    rails_v = meter.call(lambda meter: cast(RailMeter, meter).read_rails_v())
    # A bus that had dropped meanwhile would make the rails look dead.
    bus_v = meter.call(lambda meter: meter.read_bus_v())
    require(bench_rules.rail_test_voltage_fault(bus_v, test_v) or bench_rules.rails_live(rails_v, bus_v))

"""Round figures for the rules' tests, and the values on either side of a threshold."""

import math

import numpy as np

from rig.recipe.circuit import Position
from rig.safety.device_rules import Scan
from rig.safety.thresholds import Limits

# A shorted position draws 500 V / 10 kΩ = 50 mA.
LIMITS = Limits(
    voltage_v=500.0,
    position=Position(limiter_ohm=9200.0, sense_ohm=800.0, clamp_v=None),
    lowest_sense_ohm=800.0,
    device_a=2e-3,
    harmless_a=2e-4,
    runaway_a=5e-4,
    rise_factor=3.0,
    rise_window_s=600.0,
    lost_share=0.1,
    step_a=5e-3,
    total_a=None,
    bleeder_siemens=0.0,
    fuse_wait_s=120.0,
    surge_s=60.0,
)


def just_above(value):
    return math.nextafter(value, math.inf)


def just_below(value):
    return math.nextafter(value, -math.inf)


def scan(currents_a, age_s=1000.0, *, bus_v=(500.0, 500.0), total_a=(0.0, 0.0), out_of_test=()):
    in_test = np.array([position not in out_of_test for position in range(1, len(currents_a) + 1)])
    return Scan(age_s, np.array(currents_a, float), in_test, bus_v, total_a)


def cause(hold):
    return hold and hold.cause

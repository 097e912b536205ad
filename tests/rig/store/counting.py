"""Settings and samples with round figures, for the tests of the count of hours."""

import numpy as np

from rig.records import RunState, Sample
from rig.store.hours import HourCount, carried_hours
from tests.rig.short_runs import short_config

NOT_CHECKED, VERIFIED, UNPROVEN, NO_CURRENT = range(4)
START_UTC = 1_000_000.0
HALVES_WITHOUT_BIAS = float(np.log(2)) / 600


def round_settings(**sections):
    """Three devices at 135 °C and 600 V. An hour is 10 equivalent hours, or 5 with no bias, however warm."""
    use = {"k_temperature": 2.5, "k_voltage": 4.0, "ea_ev": 0.0, "beta_per_v": HALVES_WITHOUT_BIAS}
    sections["use"] = use | sections.get("use", {})
    sections["devices"] = {"count": 3} | sections.get("devices", {})
    return short_config(**sections).settings


def new_count(settings):
    return HourCount(settings, carried_hours(RunState(0.0), settings.devices.count))


def utc(hour):
    return START_UTC + 3600 * hour


def sample(hour, checks=None, *, leakage_a=None, board_c=None, **changes):
    """One at stress, unless it is changed. More than two hours since the sample before is a gap."""
    at_stress = Sample(
        time_utc=utc(hour),
        phase="stress",
        stress_hours=-1.0,
        equivalent_hours=-1.0,
        temperature_c=135.0,
        voltage_v=600.0,
        current_a=0.0,
        peak_current_a=0.0,
        status=0,
        leakage=leakage_a and np.array(leakage_a, "<f4").tobytes(),
        board=board_c and np.array(board_c, "<f4").tobytes(),
        longest_interval_s=7200.0,
        bias_checks=checks and bytes(checks),
    )
    return at_stress._replace(**changes)

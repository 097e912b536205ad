"""The fold from samples to hours. An hour at stress is 10 equivalent hours, or 5 with no bias."""

import math
from math import inf, nan

import numpy as np
import pytest
from pytest import approx

from rig.records import RunState, Trip
from rig.store.hours import (
    PROOF_NAMES,
    HourCount,
    Hours,
    believable,
    carried_hours,
    latest_hours,
    thermometer_places,
)
from tests.rig.safety.fakes import CHANNELS, NO_OVEN, NO_SUPPLY
from tests.rig.store.counting import (
    NO_CURRENT,
    NOT_CHECKED,
    UNPROVEN,
    VERIFIED,
    new_count,
    round_settings,
    sample,
)

ALL = [VERIFIED] * 3
READOUT = "read-out"
BOLTZMANN_EV_PER_K = 8.617e-5


def counted(*records, baseline=True, **sections):
    count = new_count(round_settings(**sections))
    for record in [READOUT] * baseline + list(records):
        if record is READOUT:
            count.add_readout([True] * 3)
        elif isinstance(record, list):
            count.add_readout(record)
        elif isinstance(record, Trip):
            count.add_trip(record)
        else:
            count.add_sample(record)
    return count.hours


def one_hour(sections=None, **changes):
    return counted(sample(0, ALL, **changes), sample(1, ALL, **changes), **sections or {})


def trip(position, cause):
    return Trip(position, cause, 0.0, -1.0, -1.0)


def as_lists(hours):
    return [np.asarray(value).tolist() for value in vars(hours).values()]


# Stress hours


def test_time_between_verified_samples_at_stress_counts_for_the_lot_and_each_device():
    hours = counted(sample(0, ALL), sample(0.25, ALL), sample(1.75, ALL))
    assert (hours.lot_stress, hours.lot_equivalent) == approx((1.75, 17.5))
    assert hours.stress.tolist() == hours.hours_at_stress.tolist() == [1.75] * 3
    assert hours.equivalent == approx([17.5] * 3)


def test_the_first_sample_counts_nothing():
    assert as_lists(counted(sample(5))) == [0, 0, *[[0, 0, 0]] * 5]


def test_the_time_of_a_gap_is_never_counted():
    hours = counted(sample(0, ALL), sample(1, ALL), sample(6, ALL), sample(6.5, ALL))
    assert (hours.lot_stress, hours.lot_equivalent) == approx((1.5, 15))
    assert hours.stress.tolist() == hours.hours_at_stress.tolist() == [1.5] * 3
    assert hours.equivalent == approx([15] * 3)


def test_a_later_check_does_not_bring_back_the_time_of_a_gap():
    hours = counted(sample(0, ALL), sample(6), sample(7), sample(7.5, ALL))
    assert hours.stress.tolist() == [1.5] * 3


@pytest.mark.parametrize("break_in", [sample(6), sample(1.1, phase="hold")], ids=["gap", "hold"])
def test_a_check_after_a_break_does_not_verify_the_time_before_it(break_in):
    hours = counted(sample(0, ALL), sample(1), break_in, sample(6.5), sample(7, ALL))
    assert hours.lot_stress - hours.stress == approx([1.0] * 3)


@pytest.mark.parametrize(("longest_s", "stress"), [(3600.0, 1), (3599.9, 0), (None, 0)])
def test_the_later_sample_says_how_long_an_interval_may_be(longest_s, stress):
    assert counted(sample(0), sample(1, longest_interval_s=longest_s)).lot_stress == stress


def test_a_sample_with_no_longest_interval_counts_not_even_a_moment():
    assert counted(sample(0), sample(0.0001, longest_interval_s=None)).lot_stress == 0


def test_hours_that_no_check_has_verified_are_not_a_devices():
    hours = counted(sample(0, ALL), sample(1), sample(2))
    assert (hours.lot_stress, hours.stress.tolist()) == (2, [0, 0, 0])


def test_the_next_check_decides_on_all_the_time_since_the_last():
    hours = counted(sample(0, ALL), sample(1), sample(2.5, [VERIFIED, UNPROVEN, NO_CURRENT]))
    assert hours.stress.tolist() == [2.5, 0, 0]


def test_a_check_of_one_position_leaves_the_others_time_undecided():
    hours = counted(
        sample(0, ALL), sample(1, [VERIFIED, NOT_CHECKED, NOT_CHECKED]), sample(2, [0, VERIFIED, 0])
    )
    assert hours.stress.tolist() == [1, 2, 0]


def test_time_on_either_side_of_a_failed_check_is_lost_for_good():
    failed = [VERIFIED, UNPROVEN, NO_CURRENT]
    hours = counted(sample(0, ALL), sample(1, failed), sample(3, ALL), sample(3.5, ALL))
    assert hours.stress.tolist() == [3.5, 0.5, 0.5]


@pytest.mark.parametrize(
    "change",
    [
        {"phase": "cooling"},
        {"phase": "soak"},
        {"phase": "unknown"},
        {"temperature_c": 137.002},
        {"temperature_c": 132.998},
        {"temperature_c": 270.0},
        {"temperature_c": None},
        {"temperature_c": None, "board_c": [135.0]},
        {"voltage_v": 612.002},
        {"voltage_v": 587.998},
        {"voltage_v": 0.0},
        {"voltage_v": None},
    ],
    ids=str,
)
def test_a_sample_away_from_the_stress_conditions_costs_the_intervals_on_both_sides(change):
    hours = counted(sample(0, ALL), sample(1, ALL, **change), sample(2, ALL), sample(2.5, ALL))
    assert hours.lot_stress == 0.5
    assert hours.stress.tolist() == hours.hours_at_stress.tolist() == [0.5] * 3


@pytest.mark.parametrize(
    "change",
    [
        {"temperature_c": 137.0009},
        {"temperature_c": 132.9991},
        {"voltage_v": 612.0009},
        {"voltage_v": 587.9991},
    ],
    ids=str,
)
def test_a_reading_within_a_thousandth_of_its_bands_edge_is_at_stress(change):
    assert one_hour(**change).lot_stress == 1


def test_a_reading_exactly_a_thousandth_outside_its_band_is_at_stress():
    assert one_hour({"profile": {"temperature_c": 0.0}}, temperature_c=2 + 0.001).lot_stress == 1


def test_a_phase_that_was_read_from_the_journal_is_recognised():
    hours = one_hour(phase=b"stress".decode())
    assert (hours.lot_stress, hours.proof.tolist()) == (1, ALL)


def test_the_proof_is_each_devices_last_check_at_stress():
    hours = counted(
        sample(0, [VERIFIED, NO_CURRENT, VERIFIED]),
        sample(1, [NOT_CHECKED, UNPROVEN, NO_CURRENT]),
        sample(2, [UNPROVEN] * 3, phase="cooling"),
        sample(3, [UNPROVEN] * 3, phase="unknown"),
    )
    assert [PROOF_NAMES[int(code)] for code in hours.proof] == ["proven", "unproven", "no_current"]


def test_a_device_that_was_never_checked_is_unproven():
    assert PROOF_NAMES[int(counted(sample(0), sample(1)).proof[0])] == "unproven"


def test_empty_and_control_positions_get_no_hours():
    hours = one_hour({"devices": {"empty": [1], "controls": [3]}})
    assert hours.stress.tolist() == hours.hours_at_stress.tolist() == [0, 1, 0]
    assert (hours.equivalent, hours.degree_hours.tolist()) == (approx([0, 10, 0]), [0, 135, 0])


def test_a_position_that_is_found_empty_gets_no_hours():
    count = new_count(round_settings(devices={"empty": [1]}))
    count.add_empty([1, 3])
    count.add_sample(sample(0, ALL))
    count.add_sample(sample(1, ALL))
    assert count.hours.stress.tolist() == [0, 1, 0]


# Equivalent hours


def test_equivalent_hours_begin_at_the_baseline():
    hours = counted(sample(0, ALL), sample(1, ALL), READOUT, sample(1.5, ALL), baseline=False)
    assert (hours.lot_stress, hours.lot_equivalent) == approx((1.5, 5))
    assert hours.equivalent == approx([5] * 3)


def test_devices_age_in_every_phase_with_or_without_bias():
    hours = counted(sample(0, phase="hold", voltage_v=0.0), sample(1.5, phase="ramp", voltage_v=0.0))
    assert (hours.lot_stress, hours.lot_equivalent, hours.equivalent) == (0, approx(7.5), approx([7.5] * 3))


def test_the_rate_is_averaged_over_both_ends_of_an_interval():
    hours = counted(sample(0, voltage_v=0.0), sample(1.5))
    assert (hours.lot_equivalent, hours.equivalent) == (approx(11.25), approx([11.25] * 3))  # 7.5 × 1.5 h


@pytest.mark.parametrize("unknown", [{"temperature_c": None}, {"voltage_v": None}], ids=str)
def test_no_equivalent_hours_are_counted_without_a_temperature_and_a_voltage(unknown):
    hours = counted(sample(0), sample(1, **unknown), sample(2))
    assert (hours.lot_equivalent, hours.equivalent.tolist()) == (0, [0, 0, 0])


def arrhenius(temperature_c):
    """Against 135 °C, at 0.7 eV."""
    return math.exp(0.7 / BOLTZMANN_EV_PER_K * (1 / 408.15 - 1 / (temperature_c + 273.15)))


WARMTH_MATTERS = {"use": {"ea_ev": 0.7}}


def test_the_rate_follows_eyrings_law_around_the_profile():
    hours = one_hour(WARMTH_MATTERS, temperature_c=125.0, voltage_v=300.0)
    expected = 10 * 0.6066 / math.sqrt(2)  # exp(8123.5 K × (1 / 408.15 - 1 / 398.15)), at half the voltage
    assert (hours.lot_equivalent, hours.equivalent) == (approx(expected, 1e-4), approx([expected] * 3, 1e-4))


def test_a_devices_voltage_is_the_bus_less_the_drop_in_its_own_resistors():
    hours = one_hour(leakage_a=[0.0, 1e-3, 1.5e-3])  # 11 kΩ
    assert hours.equivalent == approx([10 * 2 ** (-drop_v / 600) for drop_v in (0, 11, 16.5)])
    assert hours.lot_equivalent == approx(10)


def test_a_devices_own_power_heats_it():
    sections = WARMTH_MATTERS | {"devices": {"self_heating_k_per_w": 20.0}}
    hours = one_hour(sections, leakage_a=[0.0, 1e-3, 0.0])  # 1 mA × 589 V × 20 K/W = 11.78 K
    assert hours.degree_hours == approx([135, 146.78, 135])
    assert hours.equivalent == approx([10, 10 * arrhenius(146.78) * 2 ** (-11 / 600), 10], 1e-5)


@pytest.mark.parametrize("current_a", [-1e-3, 2.001e-3, inf, nan])
def test_a_reading_that_is_negative_over_the_limit_or_missing_is_taken_as_no_leakage(current_a):
    assert one_hour(leakage_a=[current_a] * 3).equivalent == approx([10] * 3)


def test_a_reading_at_the_limit_is_used():
    hours = one_hour({"protection": {"leakage_limit_ua": 1953.125}}, leakage_a=[1 / 512] * 3)
    assert hours.equivalent == approx([10 * 2 ** (-11_000 / 512 / 600)] * 3)


def test_a_device_without_current_ages_unbiased_from_the_check_before_until_a_current_returns():
    hours = counted(
        sample(0, ALL),
        sample(1, ALL),
        sample(2),
        sample(3, [VERIFIED, UNPROVEN, NO_CURRENT]),
        sample(4, [VERIFIED, UNPROVEN, NO_CURRENT]),
        sample(5, ALL),
        sample(6.5, ALL),
    )
    assert hours.equivalent == approx([65, 65, 45])  # 10 + 4 × 5 + 15. An unproven bias is assumed.


def test_a_device_without_current_ages_at_the_airs_temperature_averaged_over_the_interval():
    sections = WARMTH_MATTERS | {"devices": {"self_heating_k_per_w": 20.0}}
    first = sample(0, ALL, leakage_a=[1e-3] * 3)
    hours = counted(first, sample(1.5, [NO_CURRENT] * 3, temperature_c=125.0), **sections)
    assert hours.equivalent == approx([1.5 * (5 + 5 * arrhenius(125)) / 2] * 3, 1e-5)


def test_an_unproven_check_settles_the_bias_before_it():
    hours = counted(sample(0, ALL), sample(1, [UNPROVEN] * 3), sample(2, [NO_CURRENT] * 3))
    assert hours.equivalent == approx([15] * 3)


def test_a_later_check_does_not_take_back_hours_that_a_readout_has_stored():
    hours = counted(sample(0, ALL), sample(1), READOUT, sample(2, [NO_CURRENT] * 3))
    assert hours.equivalent == approx([15] * 3)


@pytest.mark.parametrize("cause", ["over_limit", "short", "empty"])
def test_a_tripped_devices_hours_end_at_its_trip(cause):
    hours = counted(
        sample(0, ALL), sample(1, ALL), sample(2), trip(3, cause), sample(3, [VERIFIED, VERIFIED, 0])
    )
    assert (hours.equivalent, hours.stress.tolist()) == (approx([30, 30, 20]), [3, 3, 1])
    assert hours.hours_at_stress.tolist() == [3, 3, 2]


def test_an_open_devices_hours_end_when_it_last_carried_a_current():
    later = [VERIFIED, UNPROVEN, VERIFIED]
    opened = trip(2, b"open".decode())  # As it is read from the journal.
    hours = counted(sample(0, ALL), sample(1, ALL), sample(2, later), opened, sample(3))
    assert hours.equivalent == approx([30, 10, 30])


def test_an_open_devices_hours_end_at_its_last_readout_if_that_was_later():
    hours = counted(sample(0, ALL), sample(1.5), READOUT, sample(2), trip(1, "open"))
    assert hours.equivalent == approx([15, 20, 20])


@pytest.mark.parametrize(
    ("in_cooling", "cause", "stress", "equivalent"),
    [
        (NOT_CHECKED, "open", 1, 10),
        (VERIFIED, "open", 1, 10),
        (UNPROVEN, "open", 1, 10),
        (NO_CURRENT, "open", 3, 30),
        (VERIFIED, "short", 3, 30),
    ],
)
def test_a_current_that_outlasts_an_open_device_verifies_nothing_since_its_last_readout(
    in_cooling, cause, stress, equivalent
):
    cooling = sample(3, [in_cooling] * 3, phase="cooling")
    hours = counted(
        sample(0, ALL), sample(1, ALL), READOUT, sample(2, ALL), sample(3, ALL), cooling, trip(2, cause)
    )
    assert hours.stress.tolist() == [3, stress, 3] and hours.equivalent == approx([30, equivalent, 30])


@pytest.mark.parametrize(("check", "stress", "equivalent"), [(VERIFIED, 0, 0), (UNPROVEN, 1, 10)])
def test_a_readout_with_no_reading_of_a_device_does_not_show_it_good(check, stress, equivalent):
    unread = [True, False, True]
    hours = counted(sample(0, ALL), sample(1, ALL), sample(2, [check] * 3), unread, trip(2, "open"))
    assert (hours.stress[1], hours.equivalent[1]) == approx((stress, equivalent))


# The board's thermometers


def test_a_devices_temperature_lies_between_the_thermometers_and_the_lots_is_the_ovens():
    hours = one_hour(WARMTH_MATTERS, board_c=[125.0, 133.0])
    assert hours.degree_hours == approx([125, 129, 133])
    assert hours.equivalent == approx([10 * arrhenius(each_c) for each_c in (125, 129, 133)], 1e-5)
    assert (hours.lot_equivalent, hours.lot_stress) == (approx(10), 1)


def test_the_mean_temperature_is_weighted_by_time():
    hours = counted(sample(0), sample(0.5, temperature_c=134.0), sample(2, temperature_c=136.0))
    assert hours.degree_hours / hours.hours_at_stress == approx([135.5] * 3)  # (67 + 204) / 2


@pytest.mark.parametrize(
    ("board_c", "devices_c"),
    [
        ([130.0, nan, 134.0], [130, 132, 134]),
        ([20.0, 130.0, 134.0], [130, 130, 134]),
        ([nan, nan], [135] * 3),
    ],
)
def test_a_thermometer_that_is_broken_or_far_off_is_left_out(board_c, devices_c):
    assert one_hour(board_c=board_c).degree_hours == approx(devices_c)


def test_without_the_ovens_reading_the_board_gives_equivalent_hours_but_no_stress_hours():
    hours = one_hour(WARMTH_MATTERS, temperature_c=None, board_c=[125.0, 133.0])
    assert (hours.lot_equivalent, hours.lot_stress) == (approx(10 * arrhenius(129), 1e-5), 0)


@pytest.mark.parametrize(
    ("board_c", "oven_c", "believed"),
    [
        ([135.0, 164.9], 135.0, [True, True]),
        ([135.0, 165.0], 135.0, [True, False]),
        ([135.0, 105.1], 135.0, [True, True]),
        ([135.0, 105.0], 135.0, [True, False]),
        ([135.0, 270.0], 135.0, [True, False]),
        ([135.0, 136.0], 20.0, [True, True]),
        ([nan, nan, 135.0], None, [False, False, True]),
        ([nan], None, [False]),
        ([], 135.0, []),
    ],
)
def test_a_thermometer_is_believed_within_30_k_of_the_others(board_c, oven_c, believed):
    assert believable(board_c, oven_c) == believed


@pytest.mark.parametrize(
    ("given", "thermometers", "places"),
    [([], 1, [5.5]), ([], 2, [1, 10]), ([], 4, [1, 4, 7, 10]), ([3, 8], 2, [3, 8])],
)
def test_thermometers_sit_where_the_config_says_or_else_evenly(given, thermometers, places):
    settings = round_settings(devices={"count": 10}, wiring={"thermometer_positions": given})
    assert thermometer_places(settings, thermometers).tolist() == places


def test_a_lone_thermometer_on_an_odd_board_sits_at_the_middle_position():
    assert thermometer_places(round_settings(devices={"count": 7}), 1).tolist() == [4]


# Other kinds of bench


@pytest.mark.parametrize(("voltage_v", "stress"), [(-600.0, 1), (-612.0, 1), (-612.1, 0), (600.0, 0)])
def test_a_negative_bias_is_at_stress_only_with_its_own_sign(voltage_v, stress):
    assert one_hour({"profile": {"voltage_v": -600.0}}, voltage_v=voltage_v).lot_stress == stress


def test_a_negative_bias_ages_a_device_by_the_size_of_its_voltage_and_its_current():
    hours = one_hour({"profile": {"voltage_v": -600.0}}, voltage_v=-600.0, leakage_a=[0.0, -1e-3, 1e-3])
    assert hours.equivalent == approx([10, 10 * 2 ** (-11 / 600), 10])


def test_each_position_has_the_drop_of_its_own_sense_resistor():
    hours = one_hour({"wiring": {"sense_ohm": [500.0, 1000.0, 4000.0]}}, leakage_a=[1e-3] * 3)
    assert hours.equivalent == approx([10 * 2 ** (-drop_v / 600) for drop_v in (10.5, 11, 14)])


def on_channels(*voltages_v, sign=1):
    """One sample an hour, each with its channels' voltages. They should be 600, 300 and 125 V."""
    samples = [
        sample(hour, ALL, voltage_v=sign * 600.0, channels=(sign * np.array(each_v, "<f4")).tobytes())
        for hour, each_v in enumerate(voltages_v)
    ]
    return counted(*samples, profile={"voltage_v": [sign * 600.0, sign * 300.0, sign * 125.0]}, **CHANNELS)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_device_ages_at_the_voltage_of_its_own_channel(sign):
    hours = on_channels([600, 300, 125], [600, 300, 125], sign=sign)
    assert hours.stress.tolist() == [1, 1, 1]
    assert hours.equivalent == approx([10, 10 * 2 ** (-300 / 600), 10 * 2 ** (-475 / 600)])


@pytest.mark.parametrize(
    ("third_v", "stress"),
    [(127.5009, 3), (122.4991, 3), (127.502, 1), (122.498, 1), (250, 1), (-125, 1), (nan, 1)],
)
def test_a_channel_outside_its_own_tolerance_costs_only_its_device_the_intervals_on_both_sides(
    third_v, stress
):
    right = [600, 300, 125]
    hours = on_channels(right, [600, 300, third_v], right, right)
    assert (hours.lot_stress, hours.stress.tolist()) == (3, [3, 3, stress])


@pytest.mark.parametrize(
    ("humidity_pct", "stress"), [(80.0, 1), (90.0, 1), (79.99, 0), (90.01, 0), (None, 0)]
)
def test_the_humidity_must_be_within_its_band_for_stress_hours_but_not_for_equivalent_hours(
    humidity_pct, stress
):
    damp = {"profile": {"temperature_c": 85.0, "humidity_pct": 85.0}}
    hours = one_hour(damp, temperature_c=85.0, humidity_pct=humidity_pct)
    assert (hours.lot_stress, hours.lot_equivalent) == (stress, approx(10))


TWO_STEPS = {
    "profile": {
        "step": [
            {"temperature_c": 105.0, "voltage_v": 300.0, "stress_hours": 1.0},
            {"temperature_c": 135.0, "voltage_v": 600.0, "stress_hours": 1.0},
        ]
    },
    "use": {"k_temperature": None, "k_voltage": None, "voltage_v": 300.0},
}


@pytest.mark.parametrize(
    ("step", "temperature_c", "voltage_v", "stress"),
    [
        (None, 105.0, 300.0, 1),
        (0, 105.0, 306.0, 1),
        (0, 105.0, 306.1, 0),
        (0, 135.0, 300.0, 0),
        (1, 135.0, 600.0, 1),
        (1, 105.0, 300.0, 0),
    ],
)
def test_a_sample_is_judged_by_the_conditions_of_its_own_step(step, temperature_c, voltage_v, stress):
    assert (
        one_hour(TWO_STEPS, step=step, temperature_c=temperature_c, voltage_v=voltage_v).lot_stress == stress
    )


def test_each_step_ages_the_devices_at_its_own_rate():
    mild = one_hour(TWO_STEPS, step=0, temperature_c=105.0, voltage_v=300.0)  # The voltage of service
    assert (mild.lot_equivalent, one_hour(TWO_STEPS, step=1).lot_equivalent) == approx((1, math.sqrt(2)))


@pytest.mark.parametrize(("status", "stress"), [(4, 1), (0, 0), (5, 0), (6, 0)])
def test_the_rooms_temperature_is_assumed_only_if_the_bench_has_no_thermometer(status, stress):
    hours = one_hour(NO_OVEN, temperature_c=None, status=status)  # 4 is "not measured".
    assert (hours.lot_stress, hours.degree_hours.tolist()) == (stress, [23 * stress] * 3)


def test_without_a_supply_the_time_at_temperature_counts():
    assert one_hour(NO_SUPPLY, voltage_v=0.0).stress.tolist() == [1] * 3


# What is stored, and what the count starts from

STORED = np.arange(1, 13, dtype="<f8").tobytes()
STORED_LISTS = [1, 2, [3, 4], [5, 6], [7, 8], [9, 10], [11, 12]]


def test_hours_are_stored_as_the_lots_two_figures_and_then_five_rows():
    hours = Hours.from_bytes(STORED)
    assert (hours.lot_stress, hours.lot_equivalent) == (1, 2)
    rows = hours.stress, hours.equivalent, hours.degree_hours, hours.hours_at_stress, hours.proof
    assert [row.tolist() for row in rows] == STORED_LISTS[2:]
    assert hours.to_bytes() == STORED


def test_the_latest_hours_are_the_stored_ones_or_else_the_carried_ones():
    zeros = bytes(len(STORED))
    assert as_lists(latest_hours(RunState(0.0, hours=STORED, carried_hours=zeros), 2)) == STORED_LISTS
    assert as_lists(latest_hours(RunState(0.0, carried_hours=STORED), 2)) == STORED_LISTS


def test_a_new_run_starts_from_zero():
    assert as_lists(carried_hours(RunState(0.0), 2)) == [0, 0, *[[0, 0]] * 5]


def test_hours_once_carried_outrank_the_states_later_figures():
    state = RunState(0.0, stress_hours=99.0, carried_hours=STORED, ledger=bytes(240), hours=bytes(96))
    assert as_lists(carried_hours(state, 2)) == STORED_LISTS


def test_version_2_carries_its_ledgers_verified_stress_and_all_its_equivalent_hours():
    ledger = np.array([[10 * row + 3, 10 * row + 4] for row in range(15)], "<f8").tobytes()
    hours = carried_hours(RunState(0.0, stress_hours=7.0, equivalent_hours=70.0, ledger=ledger), 2)
    # Its rows 0 and 1 are earned and pending equivalent hours, 3 is stress hours, and 5 to 7 are the rest.
    assert as_lists(hours) == [7, 70, [33, 34], [16, 18], [53, 54], [63, 64], [73, 74]]


def test_version_1_gives_every_device_the_lots_hours_or_those_of_its_trip():
    trips = [Trip(2, "short", 0.0, 3.0, 30.0), Trip(3, "open", 0.0, 4.0, 40.0)]
    hours = carried_hours(RunState(0.0, stress_hours=7.0, equivalent_hours=70.0, trips=trips), 4)
    assert as_lists(hours) == [7, 70, [7, 3, 4, 7], [70, 30, 40, 70], *[[0] * 4] * 3]


@pytest.mark.parametrize(
    "state",
    [
        RunState(0.0, stress_hours=1.0, equivalent_hours=2.0),
        RunState(0.0, stress_hours=1.0, equivalent_hours=2.0, ledger=np.ones(45, "<f8").tobytes()),
        RunState(0.0, carried_hours=np.array([1, 2, 1, 1, 1, 2, 2, 2, *[0] * 9], "<f8").tobytes()),
    ],
    ids=["version 1", "version 2", "version 3"],
)
def test_the_count_goes_on_from_the_carried_hours(state):
    count = HourCount(round_settings(), carried_hours(state, 3))
    count.add_readout([True] * 3)
    count.add_sample(sample(0, ALL))
    count.add_sample(sample(1.5, ALL))
    hours = count.hours
    assert (hours.lot_stress, hours.stress.tolist()) == (2.5, [2.5] * 3)
    assert (hours.lot_equivalent, hours.equivalent) == (approx(17), approx([17] * 3))


def test_a_device_found_open_at_once_keeps_its_carried_hours():
    count = HourCount(round_settings(), carried_hours(RunState(0.0, equivalent_hours=70.0), 3))
    count.add_trip(trip(1, "open"))
    assert count.hours.equivalent.tolist() == [70] * 3

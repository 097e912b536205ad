"""Test plugs, and the miswirings that they show."""

import math

import pytest

from simulators import Fault
from tests.simulators.bare_bench import BareBench

PLUG_UA = 24 / 11_000 * 1e6


def plugged(*faults, plugs=(1, 2, 3), **parts):
    bench = BareBench(count=4, faults=faults, **parts)
    bench.bench.fit_plugs(plugs)
    return bench


def about(currents_ua):
    return pytest.approx(currents_ua, rel=0.02, abs=5)


def test_plug_is_a_short_to_the_bias_and_the_devices_are_out():
    bench = plugged(Fault(0, "short", 4), Fault(0, "empty", 3), Fault(0, "wrong_limiter", 2, ohm=23_000.0))
    bench.bias(24)
    assert bench.scan_ua("101:104") == about([PLUG_UA, 1000, 0, 0])


def test_pulser_reads_a_plug_and_with_two_wires_also_its_leads():
    bench = plugged(Fault(0, "two_wire", 2))
    found_v = []
    for position in (1, 2, 4):
        bench.select(position)
        bench.wait(1)
        found_v.append(bench.pulse()[0])
        bench.select(position, False)
    # (2 · 7 A + 3.5 A) · 0.09 Ω = 1.575 V. The empty socket takes the source to its limit.
    assert found_v == pytest.approx([0.7, 0.7 + 1.575, 5], abs=0.05)


def test_relay_that_is_stuck_from_the_start_is_closed_before_any_command():
    assert plugged(Fault(0, "stuck_relay", 2)).truth()["connected"] == [2]


def test_dead_relay_stays_open_until_its_fault_ends():
    bench = plugged(Fault(0, "dead_relay", 2, duration_s=60))
    bench.bias(24)
    assert bench.truth()["connected"] == [1, 3, 4]
    bench.wait(60)
    assert bench.truth()["connected"] == [1, 2, 3, 4]


def test_crossed_coils_move_the_other_positions_relay():
    bench = plugged(Fault(0, "crossed_relays", 1, other=3), Fault(0, "crossed_select", 1, other=2))
    bench.join(1)
    bench.select(1)
    bench.wait(1)
    assert (bench.truth()["connected"], bench.truth()["selected"]) == ([3], [2])


def test_wrong_bleeder_sets_the_time_constant():
    bench = plugged(Fault(0, "wrong_bleeder", ohm=200_000.0), plugs=(), bleeder_ohm=100_000.0)
    bench.bias(24)
    bench.send("supply", "OUTP 0")
    bench.wait(10)  # 200 kΩ · 50 µF
    assert bench.truth()["bus_volts"] == pytest.approx(24 / math.e, rel=0.01)


def test_changing_plugs_under_bias_is_a_violation():
    bench = plugged()
    bench.bias(24)
    bench.bench.fit_plugs([1])
    assert bench.rules() == ["handled_live"]

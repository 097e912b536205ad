"""ngspice solves 50 random benches. The simulator and `rig wiring` must agree with it within 2 %."""

import math
import random
import re
import subprocess
from dataclasses import replace

import pytest

from benchmarks.benches import make_config
from rig.host.clock import RealClock
from rig.runs.rehearsal import Script, build_bench
from rig.wiring.guide import make_guide
from rig.wiring.sizing import bus_with_shorts_v
from simulators import Fault
from simulators.world import World

WITHIN = 0.02
SEEDS = range(50)


def random_config(seed):
    """Minimal, simple and automatic benches in turn. The supply carries one short, but not all."""
    draw = random.Random(seed)

    def between(low, high):
        return math.exp(draw.uniform(math.log(low), math.log(high)))

    preset = ("manual", "simple", "kt872a")[seed % 3]
    volts, limiter_ohm, count = between(100, 650), between(2e3, 3e5), draw.randint(10, 24)
    sense_ohm = between(100, 2e4) if preset != "manual" else 0.0
    clamp_v = draw.choice([0.0, 6.8, 12.0, 15.0, 24.0]) if sense_ohm else 0.0
    short_ma = 1e3 * max(volts / (limiter_ohm + sense_ohm), (volts - clamp_v) / limiter_ohm if clamp_v else 0)
    leakage_ua = min(between(5, 1000), 100 * short_ma)
    bleeder_ohm = between(4e4, 1e6)
    normal_ma = count * leakage_ua / 1e3 + volts / bleeder_ohm * 1e3
    return make_config(
        preset,
        profile={"voltage_v": volts},
        devices={"count": count, "expected_leakage_ua": leakage_ua},
        bias={
            "current_limit_ma": normal_ma + short_ma * draw.uniform(1.2, 4),
            "safe_voltage_v": between(5, 40),
        },
        wiring={
            "limiter_ohm": limiter_ohm,
            "sense_ohm": sense_ohm,
            "clamp_v": clamp_v,
            "bleeder_ohm": bleeder_ohm,
            "dump_ohm": between(2e3, 5e4),
            "bus_uf": between(2, 200),
        },
    )


def short_counts(settings):
    return 1, 3, 6, settings.devices.count - 1


def positions(settings, bus, shorts):
    """The first `shorts` devices are shorted. Position n's current flows through the source V<bus>_<n>."""
    wiring = settings.wiring
    good_ohm = settings.profile.voltage_v / settings.devices.expected_leakage_ua * 1e6
    for position in range(1, settings.devices.count + 1):
        name = f"{bus}_{position}"
        emitter = f"e{name}" if wiring.sense_ohm else "0"
        yield f"V{name} {bus} f{name} 0"
        yield f"RL{name} f{name} c{name} {wiring.limiter_ohm}"
        yield f"RD{name} c{name} {emitter} {0.1 if position <= shorts else good_ohm}"
        if wiring.sense_ohm:
            yield f"RS{name} {emitter} 0 {wiring.sense_ohm}"
        if wiring.clamp_v:
            yield f"DZ{name} 0 {emitter} zener"


def models(settings):
    yield ".model ideal D(N=0.05)"
    if settings.wiring.clamp_v:
        yield f".model zener D(IS=1e-13 N=1.1 RS=2 BV={settings.wiring.clamp_v} IBV=5m)"


def bias_netlist(settings):
    """One bench for each number of shorts. A supply is a current source, capped by a diode."""
    yield f"Vset set 0 {settings.profile.voltage_v}"
    for shorts in short_counts(settings):
        bus = f"bus{shorts}"
        yield f"I{bus} 0 {bus} {settings.bias.current_limit_ma}m"
        yield f"D{bus} {bus} set ideal"
        yield f"RB{bus} {bus} 0 {settings.wiring.bleeder_ohm}"
        yield from positions(settings, bus, shorts)
    yield from (".control", "op", "let short = i(Vbus1_1)", "let good = i(Vbus1_2)", "print short good")
    yield from (f"print bus{shorts}" for shorts in short_counts(settings))


def discharge_netlist(settings, dump):
    """One bus with its devices, and one with empty sockets."""
    wiring = settings.wiring
    for bus in ("loaded", "empty"):
        yield f"C{bus} {bus} 0 {wiring.bus_uf}u"
        yield f".ic v({bus})={settings.profile.voltage_v}"
        yield f"RB{bus} {bus} 0 {wiring.bleeder_ohm}"
        if dump:
            yield f"RU{bus} {bus} 0 {wiring.dump_ohm}"
    yield from positions(settings, "loaded", 0)
    end_s = 6e-6 * wiring.bus_uf * (wiring.dump_ohm if dump else wiring.bleeder_ohm)
    yield from (".control", f"tran {end_s / 600} {end_s}")
    yield f"meas tran loaded_s when v(loaded)={settings.bias.safe_voltage_v}"
    yield f"meas tran empty_s when v(empty)={settings.bias.safe_voltage_v}"
    yield "meas tran empty_to_60_s when v(empty)=60"


@pytest.fixture
def solve(tool, tmp_path):
    def run(settings, netlist):
        lines = ["bench", *models(settings), *netlist, "quit", ".endc", ".end", ""]
        (tmp_path / "bench.cir").write_text("\n".join(lines), "ascii")
        done = subprocess.run(
            [tool("ngspice"), "-n", "-b", "bench.cir"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=60,
        )
        found = re.findall(r"^(\w+)\s*=\s*(\S+e[+-]\d+)", done.stdout, flags=re.MULTILINE)
        assert found, done.stdout + done.stderr
        return {name: float(value) for name, value in found}

    return run


def biased_world(settings, shorts):
    """The bench of a simulated run, already hot, with equal devices that do not heat themselves."""
    everywhere = range(1, settings.devices.count + 1)
    spec = build_bench(settings, list(map(str, everywhere)), Script(), RealClock())._world.spec
    at_600_v_ua = settings.devices.expected_leakage_ua * 600 / settings.profile.voltage_v
    conditions = replace(spec.world, room_c=135.0, leakage_ua=(at_600_v_ua,) * 2, self_heating_k_per_w=0.0)
    faults = tuple(Fault(0.0, "short", device=position) for position in everywhere[:shorts])
    world = World(replace(spec, world=conditions, faults=faults))
    if settings.instruments.switch:
        for relay, position in [("permit", 0), ("undump", 0), *(("isolate", at) for at in everywhere)]:
            world.energise(relay, position, True, 0.0)
    world.advance(1.0)
    world.source.set_voltage(settings.profile.voltage_v)
    world.source.set_current(settings.bias.current_limit_ma / 1e3)
    world.source.switch(True)
    world.changed()
    for second in range(2, 8):
        world.advance(second)
    return world


def simulated_discharge_s(settings, dump, step_s):
    world = biased_world(settings, 0)
    started_s = world.now_s
    if dump:
        world.add_fault(Fault(started_s / 3600, "door"))
    else:
        world.source.switch(False)
    world.changed()
    for step in range(1, 1000):
        world.advance(started_s + step * step_s)
        if world.bus.volts <= settings.bias.safe_voltage_v:
            return (step - 0.5) * step_s
    return math.inf


@pytest.mark.parametrize("seed", SEEDS)
def test_currents_and_the_bus_under_shorts_agree(seed, solve):
    config = random_config(seed)
    settings, printed = config.settings, make_guide(config).to_json()
    spice = solve(settings, bias_netlist(settings))
    assert spice[f"bus{settings.devices.count - 1}"] < 0.9 * settings.profile.voltage_v

    short_a, good_a = biased_world(settings, 1).board.device_a[:2]
    assert (short_a, good_a) == pytest.approx((spice["short"], spice["good"]), rel=WITHIN)
    assert printed["short_ma"] / 1e3 == pytest.approx(spice["short"], rel=WITHIN)
    assert printed["good_ua"] / 1e6 == pytest.approx(spice["good"], rel=WITHIN)
    for shorts in short_counts(settings):
        bus_v = pytest.approx(spice[f"bus{shorts}"], rel=WITHIN)
        assert biased_world(settings, shorts).bus.volts == bus_v
        assert bus_with_shorts_v(settings, shorts) == bus_v
        if shorts == printed["shorts_before_sag"] + 1:
            assert printed["sagged_bus_v"] == bus_v


@pytest.mark.parametrize("resistor", ["bleeder", "dump"])
@pytest.mark.parametrize("seed", SEEDS)
def test_discharge_times_agree(seed, resistor, solve):
    config = random_config(seed)
    settings, printed = config.settings, make_guide(config).to_json()
    spice = solve(settings, discharge_netlist(settings, dump=resistor == "dump"))

    assert printed[f"{resistor}_s"] == pytest.approx(spice["empty_s"], rel=WITHIN)
    assert printed[f"{resistor}_to_60_v_s"] == pytest.approx(spice["empty_to_60_s"], rel=WITHIN)
    simulated_s = simulated_discharge_s(settings, resistor == "dump", step_s=spice["loaded_s"] / 150.5)
    assert simulated_s == pytest.approx(spice["loaded_s"], rel=WITHIN)

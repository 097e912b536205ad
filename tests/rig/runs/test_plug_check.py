"""`rig check --plugs` on simulated benches."""

import json
import signal

import pytest

from benchmarks import miswirings
from benchmarks.benches import config_text, make_config
from drivers.meters.keysight_daq import KeysightDaq
from rig.errors import UsageError
from rig.recipe.scenario import Fault, World
from rig.runs.commissioning import check_bench
from rig.runs.plugs import groups
from rig.runs.plugs.procedure import check_plugs
from rig.runs.rehearsal import Rehearsal, Script, SimulatedOperator
from simulators import Bench


def wrong(kind, device=None, **keys):
    return Fault(at_hours=0, kind=kind, device=device, **keys)


def bench_config(preset, count=8, **sections):
    return make_config(preset, **sections | {"devices": {"count": count} | sections.get("devices", {})})


def checked(preset, *faults, count=8, world=None, **sections):
    """Every check must leave the bench safe, and break no rule."""
    script = Script(0, faults, world=World(**world or {}))
    with miswirings.watched_benches() as benches:
        report, record = check_plugs(bench_config(preset, count, **sections), script)
    truth = benches[0].truth()
    assert truth["violations"] == [] and not (truth["supply_on"] or truth["selected"] or truth["heater_on"])
    return report, record


def named(report):
    return {position: verdict for position, verdict in report.board.items() if verdict != "ok"}


def failed(report):
    return {finding.subject: finding.text for finding in report.findings if not finding.ok}


@pytest.fixture
def commanded_v(monkeypatch):
    volts = []
    monkeypatch.setattr("simulators.referee.Referee.voltage_commanded", lambda _, value: volts.append(value))
    return volts


@pytest.mark.parametrize("preset", ["kt872a", "simple", "manual"])
def test_good_bench_passes_at_24_v_and_its_time_constants_are_measured(preset, commanded_v):
    report, record = checked(preset, world={"return_ohm": 0.05, "supply_offset_ma": -4.0})
    assert report.ok and record.passed and named(report) == {} and max(commanded_v) == 24
    assert report.bleeder_time_constant_s == pytest.approx(5.0, rel=0.02)  # 100 kΩ · 50 µF
    assert report.dump_time_constant_s == pytest.approx(0.4955, rel=0.02)  # 11 kΩ ∥ 100 kΩ
    assert record.return_ohm == (None if preset == "manual" else pytest.approx(0.05, abs=0.003))


@pytest.mark.parametrize("count", [1, 2, 3, 10, 100, 231])
@pytest.mark.parametrize("plan", [groups.by_halves, groups.by_rows_and_columns])
def test_no_two_positions_conduct_in_the_same_steps(plan, count):
    steps = plan(range(1, count + 1))
    spelled = {tuple(position in group for group in steps) for position in range(1, count + 1)}
    assert len(spelled) == count and all(map(any, spelled))


def test_automatic_bench_names_each_kind_of_fault():
    report, record = checked(
        "kt872a",
        wrong("wrong_sense", 1, ohm=100.0),
        wrong("stuck_relay", 2),
        wrong("dead_relay", 3),
        wrong("crossed_sense", 4, other=9),
        wrong("two_wire", 5),
        wrong("stuck_select_pole", 6),
        wrong("crossed_select", 7, other=11),
        wrong("empty", 8),
        count=12,
    )
    assert named(report) == {
        **{1: "resistor", 2: "always_on", 3: "no_current", 5: "sensing", 6: "pole", 8: "no_pulse"},
        **dict.fromkeys([4, 9, 7, 11], "crossed"),
    }
    measured = {fault.position: fault.measured for fault in report.faults}
    assert "current of position 9" in measured[4]
    assert "as 0.32" in measured[5]  # 0.1 Ω + 2.5 · 0.09 Ω
    assert not record.passed and "The bleeder: a faulty position" in " ".join(report.unchecked)


def test_stuck_pole_behind_a_wrong_resistor_keeps_the_bus_below_the_safe_voltage(commanded_v):
    report, _ = checked("kt872a", wrong("stuck_select_pole", 3), wrong("wrong_limiter", 3, ohm=1e5))
    assert named(report) == {3: "resistor"} and max(commanded_v) == pytest.approx(0.8 * 6)


def test_simple_bench_gives_both_values_that_fit_a_wrong_reading():
    report, _ = checked("simple", wrong("wrong_limiter", 5, ohm=2700.0), wrong("crossed_sense", 1, other=8))
    assert named(report) == {1: "crossed", 5: "resistor", 8: "crossed"}
    words = report.faults[1].measured.split()
    assert float(words[3]) == pytest.approx(24 / 3.7, rel=0.01) and float(words[8]) == 0.857
    assert [float(words[16]), float(words[-2])] == pytest.approx([10, 2.7], rel=0.01)  # kΩ


def test_minimal_bench_names_positions_by_the_ammeter():
    report, _ = checked("manual", wrong("wrong_limiter", 2, ohm=12_000.0), wrong("unfed", 7))
    assert named(report) == {2: "resistor", 7: "no_current"}
    assert "adds 2.00 mA to the total current, and should add 0.89 mA" in report.faults[0].measured


def test_resistors_that_are_wrong_by_the_same_factor_show_in_the_total_current():
    # 24 V / 1.1 kΩ is 19.6 mA too much.
    faults = wrong("wrong_sense", 3, ohm=100.0), wrong("wrong_limiter", 3, ohm=1000.0)
    report, _ = checked("htrb", *faults, count=9)
    assert list(failed(report)) == ["total current"] and named(report) == {}


@pytest.mark.parametrize(
    ("preset", "faults", "world", "subjects"),
    [
        ("kt872a", [wrong("wrong_dump", ohm=1e15)], {}, ["dump relay", "open door"]),
        ("simple", [wrong("wrong_dump", ohm=1e15)], {}, ["open door"]),
        ("simple", [wrong("wrong_bleeder", ohm=1e15)], {}, ["bleeder"]),
        ("kt872a", [wrong("open_rail_divider")], {}, ["rail dividers"]),
        ("kt872a", [], {"return_ohm": 20.0}, ["shared return"]),
    ],
)
def test_fault_of_a_shared_part_blames_no_position(preset, faults, world, subjects):
    report, _ = checked(preset, *faults, world=world)
    assert list(failed(report)) == subjects and named(report) == {}


def test_wrong_divider_blames_no_position(monkeypatch):
    read = KeysightDaq.read_bus_v
    monkeypatch.setattr(KeysightDaq, "read_bus_v", lambda self: read(self) / 2)
    report, record = checked("simple")
    assert "wiring.divider_ratio" in failed(report)["bus"] and not report.faults and not record.passed


def test_hundreds_of_plugs_stay_within_the_current_limit(commanded_v):
    report, _ = checked("htrb", count=231)
    assert report.ok  # 75 % of 300 mA, into 231 · 11 kΩ in parallel and the bleeder
    assert "At 10.7 V, 231 of 231" in str(report)


def test_bench_without_rail_dividers_stays_below_the_safe_voltage_and_says_what_it_missed(commanded_v):
    meter = {"meter": {"driver": "keysight_daq"}}
    report, _ = checked("kt872a", wrong("stuck_select_pole", 3), instruments=meter)
    assert max(commanded_v) == pytest.approx(0.8 * 6) and "no rail_channels" in " ".join(report.unchecked)


def test_empty_positions_controls_and_a_list_of_sense_resistors():
    sections = {"devices": {"empty": [2], "controls": [4]}, "wiring": {"sense_ohm": [1000.0, 330.0] * 4}}
    report, _ = checked("kt872a", **sections)
    assert report.ok and named(report) == {2: "unused"}


@pytest.mark.parametrize("preset", ["kt872a", "simple", "manual"])
def test_real_devices_in_the_sockets_are_noticed_and_nothing_is_kept(preset, monkeypatch):
    monkeypatch.setattr(Bench, "fit_plugs", lambda self, positions: None)
    report, record = checked(preset)
    assert "hold real devices" in failed(report)["check"] and not report.faults and record is None


@pytest.mark.parametrize(
    "fault",
    [
        Fault(at_hours=0.0108, kind="door"),
        Fault(at_hours=0.02, kind="supply_trip", duration_s=10),
        Fault(at_hours=0.02, kind="link_down", instrument="meter", duration_s=10),
        Fault(at_hours=0.02, kind="mains_loss", duration_s=5),
    ],
    ids=lambda fault: fault.kind,
)
def test_interrupted_check_ends_safe_and_blames_nothing(fault):
    report, record = checked("kt872a", fault)
    assert "ended early" in failed(report)["check"] and not report.faults and record is None


def test_ctrl_c_and_a_crash_end_in_the_safe_state(monkeypatch):
    monkeypatch.setattr(SimulatedOperator, "close_door", lambda self: signal.raise_signal(signal.SIGINT))
    assert "Ctrl-C" in failed(checked("simple")[0])["check"]
    monkeypatch.undo()
    monkeypatch.setattr("rig.runs.plugs.low_bias.LowBias.total_a", lambda self: 1 / 0)
    with miswirings.watched_benches() as benches, pytest.raises(ZeroDivisionError):
        check_plugs(bench_config("kt872a"), Script())
    truth = benches[0].truth()
    assert not truth["supply_on"] and truth["bus_volts"] < 6


def test_relays_of_an_unfinished_run_are_left_alone(monkeypatch):
    def with_a_tripped_device(*arguments):
        rehearsal = Rehearsal(*arguments)
        rehearsal.bench._ports["switch"].instrument._coils[1] = 0b1111_1011
        return rehearsal

    monkeypatch.setattr("rig.runs.opening.Rehearsal", with_a_tripped_device)
    with pytest.raises(UsageError, match="except at position 3"):
        check_plugs(bench_config("kt872a"), Script())


def test_bench_with_only_the_supplys_reading_is_refused():
    with pytest.raises(UsageError, match="needs a scanner or an ammeter"):
        checked("manual", instruments={"ammeter": None})


def test_a_few_of_the_benchmarks_random_cases():
    assert not [figure for figure in miswirings.figures_of(range(6)) if figure.met is False]


def test_command_prints_json_and_keeps_the_result(rig, tmp_path):
    (tmp_path / "bench.toml").write_text(config_text("simple", devices={"count": 8}), "utf-8")
    (tmp_path / "faults.toml").write_text('[[fault]]\nat_hours = 0\nkind = "unfed"\ndevice = 6\n', "utf-8")
    command = ("check", "bench.toml", "--plugs", "--simulate", "--scenario", "faults.toml")
    found = json.loads(rig(*command, "--json", status=1).stdout)
    assert [row["position"] for row in found["board"] if row["verdict"] != "ok"] == [6] and not found["ok"]
    assert json.loads((tmp_path / found["result_file"]).read_text("utf-8"))["faults"] == found["faults"]
    text = rig("check", "bench.toml", "--simulate").stdout
    assert "Not checked" in text and "FAILED" in text and "NOT ready" in text


@pytest.mark.parametrize("offset_ma", [-8.0, 8.0])
@pytest.mark.parametrize(
    ("preset", "instruments"), [("smoke", {}), ("simple", {}), ("manual", {}), ("manual", {"ammeter": None})]
)
def test_plain_check_bears_the_supplys_offset_and_the_bleeder(preset, instruments, offset_ma):
    config = bench_config(preset, instruments=instruments, wiring={"bleeder_ohm": 4700.0})  # 5.1 mA
    report = check_bench(config, Script(world=World(supply_offset_ma=offset_ma)))
    assert report.ok and "The dump resistor and the bleeder." in report.unchecked
    assert report.wiring_check.status == ("no_meter" if instruments else "never")


def test_plain_check_sees_one_short_on_the_ammeter():
    assert list(failed(check_bench(bench_config("manual"), Script(0, [wrong("short", 2)])))) == ["bus"]

import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from analysis.errors import InputError
from analysis.qualification.specification import shipped_text
from benchmarks.benches import config_text
from rig.cli import app
from rig.errors import UsageError

OWN_DRIVERS = """
class Meter:
    def __init__(self, port): pass
    def connect(self): raise AssertionError("no instrument may be touched")
    close = read_bus_v = read_leakage_a = connect

class Switch(Meter):
    join = isolate = select = permit_bias = discharge = door_closed = read = Meter.connect
"""
NEW_PARTS = "sense_max_w limiter_max_w clamp_v clamp_max_w fuse_ma bleeder_ohm dump_ohm bus_uf termination"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wiring(preset, *options, status=0, **sections):
    Path("bench.toml").write_text(config_text(preset, **sections), "utf-8")
    result = CliRunner().invoke(app, ["wiring", "bench.toml", *options], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.output) if "--json" in options else result.output


def page(preset, **sections):
    wiring(preset, "--out", "wiring.html", **sections)
    return Path("wiring.html").read_text("utf-8")


def test_json_has_the_fixed_names():
    said = wiring("kt872a", "--json")
    figures = [said[key] for key in ("short_ma", "limiter_w", "stored_j", "bleeder_s")]
    assert figures == pytest.approx([58.5, 34.2, 9, 20.5], rel=0.002)
    assert said["problems"] == [] and len(said["positions"]) == 100
    last = said["positions"][-1]
    assert (last["position"], last["channel"]) == (100, 320)
    assert (last["isolating"], last["select"]) == ({"unit": 4, "coil": 3}, {"unit": 14, "coil": 3})
    assert last["wires"] == ["P100-CF", "P100-CS", "P100-B", "P100-EF", "P100-ES"]


def test_a_problem_exits_with_1_and_the_page_is_still_written():
    assert "wiring.fuse_ma" in wiring("kt872a", "--out", "w.html", status=1, wiring={"fuse_ma": 100.0})
    assert "Do not build" in Path("w.html").read_text("utf-8")
    assert len(wiring("kt872a", "--json", status=1, wiring={"fuse_ma": 100.0})["problems"]) == 1


@pytest.mark.parametrize("preset", ["kt872a", "manual"])
def test_an_old_config_is_told_what_it_leaves_unstated(preset):
    old = {
        "wiring": dict.fromkeys([*NEW_PARTS.split(), "sense_ohm"]),
        "devices": {"self_heating_k_per_w": None, "expected_leakage_ua": None},
    }
    said = wiring(preset, "--json", **old)
    assert {"wiring.bus_uf", "wiring.termination", "devices.expected_leakage_ua"} <= set(said["unstated"])
    unknown = ("stored_j", "bleeder_s", "dump_s", "clamp_w", "lost_v", "can_run_away", "shorts_before_sag")
    assert [key for key in unknown if said[key] is not None] == []
    assert "Not stated: give wiring.bleeder_ohm" in page(preset, **old)


def test_each_scanner_starts_at_its_own_first_channel():
    rows = wiring("htrb", "--json")["positions"]
    found = [(rows[at - 1]["lot"], rows[at - 1]["scanner"], rows[at - 1]["channel"]) for at in (77, 78, 231)]
    assert found == [("A", "meter", 237), ("B", "scanner2", 101), ("C", "scanner3", 237)]
    assert rows[230]["isolating"] == {"unit": 8, "coil": 6} and rows[230]["select"] is None


def test_a_control_is_off_the_bus_and_an_empty_position_is_wired():
    said = wiring("demo", "--json", devices={"empty": [1], "controls": [2]})
    empty, control = said["positions"][:2]
    assert (empty["use"], empty["isolating"]) == ("empty", {"unit": 1, "coil": 0})
    assert (control["use"], control["isolating"]) == ("control", None)
    assert control["select"] == {"unit": 11, "coil": 1}
    counts = {part["name"]: part["count"] for part in said["parts"]}
    assert (counts["Isolating relay"], counts["Select relay"], counts["Heat sink"]) == (99, 101, 98)
    shared = {row["name"]: row["connection"] for row in said["shared"]}
    assert "unit 14, coil 4" in shared["Reference resistor"] and "channel 339" in shared["Thermometer 3"]


def test_the_simple_bench_has_one_relay():
    relays = [part for part in wiring("simple", "--json")["parts"] if "relay" in part["name"].lower()]
    assert [(part["name"], part["count"]) for part in relays] == [("Dump relay", 1)]


@pytest.mark.parametrize(("options", "channel"), [({}, 240), ({"bus_channel": 221}, 221)])
def test_the_bus_channel_is_the_drivers(options, channel):
    meter = {"driver": "keithley_daq6510", **options}
    assert f"channel {channel}" in page("simple", devices={"count": 8}, instruments={"meter": meter})


def test_no_channel_or_coil_is_invented_for_a_laboratorys_own_driver():
    Path("ours.py").write_text(OWN_DRIVERS)
    ours = {"meter": {"driver": "ours.py:Meter"}, "switch": {"driver": "ours.py:Switch"}}
    row = wiring("kt872a", "--json", instruments=ours)["positions"][0]
    assert (row["scanner"], row["channel"], row["isolating"], row["select"]) == ("meter", None, None, None)
    assert "unit 21" not in page("kt872a", instruments=ours)


def test_a_laboratorys_own_specification_shows_a_gate():
    Path("ours.toml").write_text(shipped_text("aec-q101-igbt"), "utf-8")
    assert "open gate" in wiring("simple", status=1, run={"specification": "ours.toml"})


def test_a_drivers_wrong_option_is_refused():
    with pytest.raises(UsageError, match="bus_channel"):
        wiring("simple", instruments={"meter": {"driver": "keysight_daq", "bus_channel": 101}})


def test_the_page_needs_no_other_file_lists_every_position_and_keeps_text_as_text():
    text = page("htrb", run={"part": "<b>R&D</b>"}, devices={"lots": ["<i>", "B", "C"]})
    assert "&lt;b&gt;R&amp;D" in text and "<b>" not in text and "<i>" not in text
    assert all(f"P{position:03d}-D, -S" in text for position in range(1, 232))
    assert re.findall(r'(?:src|href)="(\w+:\w+)', text) == ["data:image"] * 2


@pytest.mark.parametrize(
    ("out", "refusal"), [("bench.toml", "never overwritten"), ("a.txt", "ends in .html")]
)
def test_only_an_html_file_is_written(out, refusal):
    with pytest.raises(InputError, match=refusal):
        wiring("simple", "--out", out)
    assert [path.name for path in Path().iterdir()] == ["bench.toml"]

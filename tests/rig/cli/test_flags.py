"""Flags in `rig status` and `rig qualify`."""

import json

from tests.analysis.qualification.test_flags import flagged
from tests.analysis.qualification.test_runs import DELTA
from tests.rig.cli.test_qualify_command import rig
from tests.rig.web.journals import WrittenRun


def test_status_gives_the_flagged_devices_in_position_order_with_their_kinds(tmp_path):
    run = WrittenRun(tmp_path / "run", ids=["z", "y", "x\x1b[2J", "w"])
    assert "Flagged" not in rig("status", run.folder).stdout
    for position, kind in ((3, "step"), (1, "creep"), (1, "step")):
        run.flag(position, kind)
    status = json.loads(rig("status", run.folder, "--json").stdout)
    assert status["flagged"] == ["z", "x\x1b[2J"] and status["flags"]["z"] == ["creep", "step"]
    text = rig("status", run.folder).stdout
    assert "leakage creeping: z" in text and "leakage step: z, x [2J" in text


def test_status_stays_short_when_a_whole_lot_is_flagged(tmp_path):
    run = WrittenRun(tmp_path / "run", count=30)
    for position in range(1, 31):
        run.flag(position, "step")
    words = rig("status", run.folder).stdout.replace("│", " ").split()
    assert "11, 12 and 18 more" in " ".join(words)


def test_qualify_lists_the_flags_and_prints_the_lines_to_add(tmp_path):
    (spec := tmp_path / "spec.toml").write_text(f"format_version = 1\n[[parameter]]\n{DELTA}\n")
    result = rig("qualify", flagged(tmp_path, "intermittent").save(), "--spec", spec)
    assert result.exit_code == 1 and "Device 2 showed intermittent." in result.stdout
    assert '[[settle]]\ndevice = "2"\nreason = ""\nby = ""\n' in result.stdout

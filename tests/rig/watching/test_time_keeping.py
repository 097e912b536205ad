import math
from datetime import UTC, datetime

import numpy as np
import pytest

from analysis.sources.run_file import read_telemetry
from benchmarks.benches import make_config
from rig.recipe import schedule
from tests.rig.short_runs import rehearse


def test_the_timetable_merges_listed_and_periodic_readouts():
    readouts = {"cooled_at_stress_hours": [20.0, 24.0, 500.0], "hot_at_stress_hours": [1.0]}
    settings = make_config("kt872a", profile={"stress_hours": 40.0}, readouts=readouts).settings
    assert schedule.timetable(settings) == [
        (1, "hot"),
        (12, "hot"),
        (20, "cooled"),
        (24, "cooled"),
        (36, "hot"),
        (40, "cooled"),
    ]


def test_cron_follows_the_injected_clock_in_utc_across_daylight_saving():
    settings = make_config(
        "kt872a", readouts={"hot_every_stress_hours": 0.0, "hot_cron": "30 2 * * *"}
    ).settings
    eve = datetime(2027, 3, 27, 2, 30, tzinfo=UTC).timestamp()  # Europe's clocks change the next night.
    assert schedule.next_readout(settings, "hot", 0.0, eve) == schedule.Next(math.inf, eve + 24 * 3600)


def test_cron_readouts_fire_in_simulated_time(tmp_path, at_five_past):
    run = rehearse(tmp_path, readouts={"hot_every_stress_hours": 0.0, "hot_cron": "0,30 * * * *"})
    run.assert_sound()
    hot = [readout.time_utc % 1800 for readout in run.readouts if readout.kind == "hot"]
    assert len(hot) in (4, 5) and max(hot[1:]) < 60  # The first fell due during the ramp.


def test_a_factor_given_as_a_number_scales_the_equivalent_hours(tmp_path):
    rehearse(tmp_path, use={"k_temperature": 5.6, "k_voltage": 11.25}, profile={"stress_hours": 0.5})
    samples = read_telemetry(tmp_path / "run.h5")
    middle, last = np.searchsorted(samples.stress_hours, [0.2, 0.49])
    rate = np.diff(samples.equivalent_hours[[middle, last]]) / np.diff(samples.stress_hours[[middle, last]])
    assert rate.item() == pytest.approx(63.0, rel=0.005)


def test_a_cron_line_with_a_day_and_a_weekday_fires_on_either():
    settings = make_config("kt872a", readouts={"hot_cron": "0 8 1 * mon"}).settings
    at_utc, days = datetime(2027, 3, 23, tzinfo=UTC).timestamp(), []
    for _ in range(3):
        at_utc = schedule.next_readout(settings, "hot", 0.0, at_utc).time_utc
        days.append(f"{datetime.fromtimestamp(at_utc, UTC):%m-%d}")
    assert days == ["03-29", "04-01", "04-05"]  # As crontab(5) says.

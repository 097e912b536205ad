"""A call that takes long on a slow line must look like a hang neither to the guardian nor to the viewers."""

from itertools import pairwise

import numpy as np
import pytest

from drivers import BiasLimits
from rig.records import RunState
from rig.runs.rehearsal import Rehearsal, Script
from tests.rig.short_runs import brief_config


@pytest.fixture
def station():
    supply = {"driver": "caen", "baud": 9600, "pause_s": 0.1}
    config = brief_config("channels", instruments={"supply": supply})
    return Rehearsal(Script(), config.settings, list("ABCDEFGH"), RunState(0.0)).station(config.path)


def test_setting_up_many_serial_channels_keeps_showing_life(station):
    promised_s, shown_s, clock = [], [], station.clock
    station.expect_within = lambda seconds: promised_s.append((clock.now(), clock.now() + seconds))
    station.show_life = lambda: shown_s.append(clock.now())
    station.supply.call(lambda supply: supply.apply(BiasLimits(600.0, 636.0, 1e-3)))
    assert promised_s[-1][0] - promised_s[0][0] > 20
    assert all(renewed_s < due_s for (_, due_s), (renewed_s, _) in pairwise(promised_s))
    assert np.diff([promised_s[0][0], *shown_s, clock.now()]).max() < 2


def test_a_call_that_keeps_sending_for_five_minutes_is_taken_for_a_hang(station):
    renewed_s, clock = [], station.clock
    station.expect_within = lambda seconds: renewed_s.append(clock.now())

    def never_done(supply):
        while clock.now() < renewed_s[0] + 330:
            supply.read()

    station.supply.once(never_done)
    assert renewed_s[-1] - renewed_s[0] == pytest.approx(300, abs=0.5)

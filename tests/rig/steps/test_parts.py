"""A read-out's parts on their own, with a pulser and an oven that give what the test says."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from analysis.sources.run_format import Reading
from drivers import PulseReading
from rig.records import Closing
from rig.safety.interruptions import Holding
from rig.steps.measuring import Measuring
from rig.steps.oven import await_band
from rig.steps.pulsing import Pulsing
from rig.store.ledger import NO_CURRENT
from tests.rig.watching.test_parts import bare_session


def with_pulser(conducts=False, **sections):
    session = bare_session(**sections)
    station, fired_s = session.station, []

    def fire(pulse):
        fired_s.append(session.clock.now())
        return PulseReading(0.6, pulse.collector_a * conducts, not conducts, pulse.base_a * conducts)

    station.switch = SimpleNamespace(call=bool)
    station.pulser = SimpleNamespace(call=lambda action: action(SimpleNamespace(fire=fire)))
    station.settings, station.clock = session.settings, session.clock
    station.expect_within = station.feed_watchdog = bool
    return session, fired_s


def oven_watch(session, in_band=True):
    thermometer = SimpleNamespace(within=lambda *band: in_band, temperature_c=30.0)
    return SimpleNamespace(tick=bool, thermometer=thermometer, until_next_sample=session.clock.sleep)


def test_pulses_are_spaced_by_the_base_pulses_width_over_the_duty():
    session, fired_s = with_pulser(conducts=True)
    pulsing = Pulsing(session)
    pulsing.fire(7.0, 3.5)
    pulsing.fire(7.0, 3.5)
    assert fired_s == pytest.approx([0.0, (800 + 500) / 1e6 / 0.02], abs=1e-4)


def test_a_relay_that_releases_at_once_is_not_waited_for():
    session, fired_s = with_pulser()
    Pulsing(session)._release()
    assert fired_s == [0.0] and session.state.pulser_clear


def test_an_oven_that_stays_out_of_its_band_stops_a_read_out_but_not_a_nudge():
    session = bare_session()
    await_band(session, oven_watch(session, False), 30.0, 2.0, patient=True)
    assert session.clock.now() == 90
    with pytest.raises(Holding, match="left 30 ± 2 °C"):
        await_band(session, oven_watch(session, False), 30.0, 2.0)


def measuring(**sections):
    session, _ = with_pulser(**sections)
    return session, Measuring(session, oven_watch(session), 30.0, 2.0, cooled=False)


@pytest.mark.parametrize(
    ("readings_v", "expected_v"),
    [
        ([3.3] * 4, 3.3),
        ([3.7] * 4, 3.7),
        ([3.1] * 4, None),
        ([7.1] * 4, None),
        ([3.5, 3.5, 3.5, 3.54], 3.51),
        ([3.5, 3.5, 3.5, 3.7], 3.5),
    ],
)
def test_the_reference_is_the_mean_of_closings_that_agree_within_a_tenth_of_its_value(readings_v, expected_v):
    _, step = measuring(wiring={"reference_ohm": 0.5})
    closings = (Closing(7, volts, 7.0, 0.0, Reading.OK) for volts in readings_v)
    step._pulsing = SimpleNamespace(at=nullcontext, reading=lambda *currents: next(closings))
    assert step._reference_v() == pytest.approx(expected_v)


def test_a_device_with_no_reading_has_the_status_of_its_last_closing():
    _, step = measuring()
    step._closings[1] = [
        Closing(1, 5.0, 3.0, 3.5, why) for why in (Reading.NOT_SATURATED, Reading.WRONG_CURRENT)
    ]
    step._decide(1)
    assert step._findings.u_ce_sat_v[1] == (None, Reading.WRONG_CURRENT)


@pytest.mark.parametrize(
    ("fresh", "requested", "asks"), [(True, None, False), (False, "cooled", False), (False, None, True)]
)
def test_many_open_devices_are_asked_about_unless_the_scanner_has_just_agreed(fresh, requested, asks):
    session, step = measuring()
    session.ledger.proof[:] = NO_CURRENT
    session.state.proof_is_fresh, session.state.requested = fresh, requested
    step._failures = dict.fromkeys(session.positions, "open")
    with pytest.raises(Holding, match="6 devices read open") if asks else nullcontext():
        step._ask_if_many(list(session.positions))
    assert bool(session.state.asked_about) == asks

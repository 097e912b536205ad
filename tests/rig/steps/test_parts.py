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
    oven = SimpleNamespace(
        is_within=lambda *band: in_band, temperature_c=30.0 if in_band else 33.0, devices_c=30.0
    )
    return SimpleNamespace(tick=bool, oven=oven, until_next_sample=session.clock.sleep)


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


def test_an_oven_that_stays_out_of_its_band_for_ninety_seconds_stops_a_read_out():
    session = bare_session()
    await_band(session, oven_watch(session), 30.0, 2.0)
    assert session.clock.now() == 0
    with pytest.raises(Holding, match=r"outside 30 ± 2 °C for 90 s, at 33\.0 °C"):
        await_band(session, oven_watch(session, False), 30.0, 2.0)
    assert session.clock.now() == 90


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


def test_the_operator_is_asked_once_about_many_open_devices():
    session, step = measuring()
    step._failures = dict.fromkeys(range(1, 6), "open")
    step._closings = {6: [Closing(6, 0.6, 7.0, 3.5, Reading.OK)]}
    with pytest.raises(Holding, match="5 devices read open"):
        step._ask_if_many(list(session.positions))
    assert session.state.asked_about == [1, 2, 3, 4, 5]
    step._ask_if_many(list(session.positions))


@pytest.mark.parametrize(
    ("before", "after", "is_held"), [(True, True, False), (False, True, True), (True, False, True)]
)
def test_a_device_counts_as_open_only_if_the_pulser_works_before_and_after_its_last_closings(
    before, after, is_held
):
    _, step = measuring()
    step._closings = {1: [Closing(1, 5.0, 0.0, 3.5, Reading.NOT_SATURATED)]}
    step._pulser_works = iter((before, after)).__next__
    step._take = lambda position, wanted: step._failures.update({position: "open"})
    step._try_unread_devices_again(1)
    with pytest.raises(Holding, match="nothing shows that the pulser works") if is_held else nullcontext():
        step._ask_if_many([1])

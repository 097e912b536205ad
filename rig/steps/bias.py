"""Puts the high voltage on and takes it off."""

from drivers import BiasLimits, InstrumentError
from rig.safety import bench_rules, thresholds
from rig.safety.interruptions import Holding, require
from rig.safety.safe_state import Verdict, make_safe
from rig.steps.low_voltage_test import low_voltage_test
from rig.steps.pulsing import Pulsing
from rig.watching.session import Session
from rig.watching.watch import Watch


def apply_bias(session: Session, watch: Watch, voltage_v: float, to_measure: bool = False) -> None:
    """The only way in which a run turns the output on. It starts from a bus that is measured safe.

    A bias `to_measure` is no stress, so the time off bias runs on through it.
    """
    settings, station, state = session.settings, session.station, session.state
    limits = bench_rules.bias_limits(settings, voltage_v)
    if watch.bias.wanted == limits or not voltage_v:
        return
    session.require_a_device()
    remove_bias(session, watch)
    watch.tick()  # A pause that is waiting comes first.
    if station.pulser and state.pulsing:
        Pulsing(session).finish()
        remove_bias(session, watch)  # After a pulse, the pulser's output must be opened again.
    if watch.devices:
        watch.devices.fine.measure_without_bias(watch.oven.setpoint_c)
        watch.tick()

    acknowledges_trip = session.use_acknowledgement("supply_trip")
    if station.meter:
        test_v = thresholds.TEST_VOLTAGE_SHARE * settings.bias.safe_voltage_v
        _switch_on(session, watch, bench_rules.bias_limits(settings, test_v), acknowledges_trip)
        low_voltage_test(station, test_v)
        remove_bias(session, watch)
        acknowledges_trip = False
    if watch.humidity:
        require(watch.humidity.forbids_bias())
    _switch_on(session, watch, limits, acknowledges_trip)

    watch.expect_bias(limits, for_i_ceo=to_measure)
    if not to_measure:
        state.bias_removed_utc = None
    watch.poll()
    while watch.bias.is_rising:
        watch.wait()


def _switch_on(session: Session, watch: Watch, limits: BiasLimits, acknowledges_trip: bool) -> None:
    settings, station, state = session.settings, session.station, session.state
    if not acknowledges_trip:
        require(bench_rules.protection_trip(watch.poll()))
    connects = station.connects
    if station.isolator:
        station.isolator.call(lambda isolator: isolator.join(session.connected()))
    station.supply.call(lambda supply: supply.apply(limits))
    require(bench_rules.wrong_polarity(station.supply_polarity(), settings.profile.polarity))
    watchdog_s = settings.watch.watchdog_s
    station.supply_has_watchdog = station.supply.call(lambda supply: supply.arm_watchdog(watchdog_s))
    state.bias = "on"
    session.commit_or_hold()  # Whoever watches sees "on" before it is true, never after.
    if switch := station.switch:
        switch.call(lambda switch: switch.discharge(False))
        switch.call(lambda switch: switch.permit_bias(True))
        require(bench_rules.relays_changed(switch.call(lambda switch: switch.read()), session.connected()))
    latched = watch.poll().trips  # Also the last look at the door.
    require(bench_rules.limits_changed(station.supply.call(lambda supply: supply.limits()), limits))
    if station.connects != connects:
        raise Holding(bench_rules.LINK_BROKE)
    _rearm(session, watch, limits, clear=bool(latched))


def _rearm(session: Session, watch: Watch, limits: BiasLimits, clear: bool) -> None:
    """One try only. After a failure, the way back leads through a hold and every check above."""
    line = session.station.supply
    try:
        if clear:
            line.once(lambda supply: supply.clear_trips())
        line.once(lambda supply: supply.switch(True))
    except InstrumentError as error:
        supply = line.call(lambda supply: supply.read())
        raise Holding(watch.why_off(supply, limits) if supply.trips else line.fault(error)) from error


def secure(session: Session, watch: Watch, heater_off: bool = True, patient: bool = True) -> Verdict:
    """`make_safe`, with the run's state kept true to it."""
    if heater_off:
        watch.oven.expect(None)
        if watch.humidity:
            watch.humidity.setpoint_pct = None
    watch.expect_bias(None)
    removed_utc = session.clock.utc()
    verdict = make_safe(session.station, heater_off, patient)
    verdict.enter_into(session.state, removed_utc)
    session.state.verified_safe &= heater_off
    return verdict


def remove_bias(session: Session, watch: Watch, heater_off: bool = False) -> Verdict:
    """Returns only once every instrument has confirmed it and the bus is measured safe."""
    if watch.bias.wanted:
        watch.sample()
        watch.recorder.expects_gap = True
    verdict = secure(session, watch, heater_off)
    require(session.station.swapped() or verdict.hold)
    if not heater_off:
        watch.sample()
    return verdict

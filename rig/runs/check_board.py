"""The check's trials of each position, the reference, the thermometers and the bus."""

import math
from contextlib import suppress

from analysis.sources.run_format import Reading
from rig.recipe.defaults import SMALL_SUPPLIES_MA
from rig.recipe.settings import Settings
from rig.runs.check_report import CheckReport
from rig.safety.interruptions import Finishing
from rig.safety.station import Station
from rig.safety.thresholds import AMMETER_RESOLVES_A, limits_at
from rig.safety.wording import amperes, positions_text
from rig.steps.bias import apply_bias
from rig.steps.pulsing import Pulsing
from rig.watching.session import Session
from rig.watching.watch import Watch

EARLIER = "earlier"
"""The cause of a trip that stands for an unfinished run's."""

_SUPPLY_ERROR_A = 10e-3
"""The offset allowed to a supply's current reading, which is assumed to be about 0.3 % of its rating."""

_DIVIDER_OHM = 1e6
"""The config does not state the divider's resistance, which is assumed to be no lower than this."""
_BLEEDER_WITHIN = 0.1
_TRIAL_A = 1.0
_REFERENCE_WITHIN = 0.1
_BOARD_WITHIN_K = 60.0


def has_small_supply(settings: Settings) -> bool:
    """A source-measure unit or a multi-channel supply. It measures finely, and discharges its own output."""
    supply = settings.instruments.supply
    return settings.wiring.channels or (supply is not None and supply.driver in SMALL_SUPPLIES_MA)


def supply_error_a(settings: Settings) -> float:
    return settings.protection.current_step_ma / 1e3 if has_small_supply(settings) else _SUPPLY_ERROR_A


def try_thermometers(session: Session, report: CheckReport) -> None:
    readings_c, oven_c = session.state.board_c, session.state.temperature_c or 0.0
    shown = ", ".join("nothing" if value is None else f"{value:.1f} °C" for value in readings_c)
    plausible = all(value is not None and abs(value - oven_c) < _BOARD_WITHIN_K for value in readings_c)
    advice = "" if plausible else " Check their wires, and the meter's thermometer_channels."
    report.add("thermometers", plausible, f"The board reads {shown}.{advice}")


def try_positions(session: Session, watch: Watch, report: CheckReport) -> None:
    """Controls are pulsed as in a run. So are positions that are declared empty, to see that they are."""
    readouts, pulsing = session.settings.readouts, Pulsing(session)
    session.state.pulser_clear = False
    unsteady = []
    for position in sorted(set(session.positions) - session.state.tripped):
        watch.tick()
        verdict = _pulse_and_judge(pulsing, position, readouts.collector_a)
        if position in session.settings.devices.empty:
            verdict = "unused" if verdict == "empty" else "occupied"
        elif (
            verdict != "ok" and (verdict := _pulse_and_judge(pulsing, position, readouts.collector_a)) == "ok"
        ):
            unsteady.append(position)
        report.board[position] = verdict
    if working := [position for position, verdict in report.board.items() if verdict == "ok"]:
        with pulsing.at(working[0]):  # The other ranges of a baseline
            for current_a in sorted(set(readouts.curve_currents_a)):
                pulsing.saturation(current_a)
            if readouts.h21e != "off":
                pulsing.gain(readouts.collector_a)
        currents = f"{readouts.collector_a:g} A and {readouts.base_a:g} A"
        text = f"The read-out's {currents} flowed at {len(working)} of {len(session.positions)} positions."
        if unsteady:
            text += f" The measurement had to be repeated at {positions_text(unsteady)}: clean the contacts."
        report.add("pulses", True, text)
    if ohm := session.settings.wiring.reference_ohm:
        _try_reference(session, pulsing, ohm, report)
    pulsing.finish()


def _pulse_and_judge(pulsing: Pulsing, position: int, full_a: float) -> str:
    """Only what passes a gentle pulse gets the full one."""
    with pulsing.at(position):
        reading, unsaturated = pulsing.saturation(min(_TRIAL_A, full_a)), "miswired"
        if reading.status == Reading.OK:
            reading, unsaturated = pulsing.saturation(full_a), "unsaturated"
        if failure := pulsing.failure(reading):
            return "shorted" if failure == "short" else "empty"
    return {Reading.OK: "ok", Reading.NOT_SATURATED: unsaturated}.get(Reading(reading.status), "starved")


def _try_reference(session: Session, pulsing: Pulsing, ohm: float, report: CheckReport) -> None:
    position, current_a = len(session.positions) + 1, session.settings.readouts.collector_a
    with pulsing.at(position):
        reading = pulsing.reading(current_a, 0.0)
    found_ohm = reading.voltage_v / current_a if reading.status == Reading.OK else math.inf
    agrees = abs(found_ohm / ohm - 1) < _REFERENCE_WITHIN
    text = f"Position {position} reads {f'{found_ohm:.4g} Ω' if found_ohm < math.inf else 'open'}"
    advice = f", for wiring.reference_ohm = {ohm:g}. Check the resistor, its relay and that key."
    report.add("reference", agrees, text + ("." if agrees else advice))


def try_bias(session: Session, watch: Watch, report: CheckReport) -> None:
    station, state, settings = session.station, session.state, session.settings
    leaking: list[int] = []
    with suppress(Finishing):  # Every position conducts, which the board map will show.
        apply_bias(session, watch, settings.profile.bias_v)
        watch.sample()
        if station.channels is None:
            _judge_bus(session, report)
        leaking = _scan_finely(session, watch, report)
    conducting = dict.fromkeys(leaking, True)
    conducting |= {trip.position: trip.isolated for trip in state.trips if trip.cause != EARLIER}
    for position, isolated in conducting.items():
        if station.switch and not isolated:
            report.board[position] = "stuck"
        elif report.board[position] != "miswired":
            report.board[position] = "shorted"
    if station.switch:
        report.add(
            "relays",
            True,
            "Every relay coil follows its command. "
            "A contact can be checked only where current flows through it.",
        )


def _judge_bus(session: Session, report: CheckReport) -> None:
    station, state = session.station, session.state
    current_a = state.current_a or 0.0
    text = f"{state.voltage_v:.1f} V and {amperes(current_a)}."
    leaks = not station.scanner and _is_more_than_the_bleeder(station, abs(current_a))
    if leaks:
        text += (
            " That is more than good devices and the stated bleeder draw. A device may be shorted, or "
            "the bus may leak. Take devices out until the current goes, and check wiring.bleeder_ohm."
        )
    report.add("bus", not leaks, text)


def _is_more_than_the_bleeder(station: Station, current_a: float) -> bool:
    settings = station.settings
    volts, bleeder_ohm = settings.profile.bias_v, settings.wiring.bleeder_ohm
    half_short_a = limits_at(settings, volts).short_a(volts) / 2
    bleeder_a = volts / bleeder_ohm if bleeder_ohm else 0.0
    margin_a = _BLEEDER_WITHIN * bleeder_a + volts / _DIVIDER_OHM
    if station.ammeter is None:
        return current_a > bleeder_a + margin_a + max(half_short_a, supply_error_a(settings))
    # The bleeder's current may or may not pass through the ammeter.
    margin_a += AMMETER_RESOLVES_A
    return current_a > max(half_short_a, margin_a) and abs(current_a - bleeder_a) > margin_a


def _scan_finely(session: Session, watch: Watch, report: CheckReport) -> list[int]:
    """Returns the positions that leak too much. Only a hard short has been tripped already."""
    if (scanner := session.station.scanner) is None:
        return []
    currents_a = scanner.read_finely(session.positions, watch.poll)
    leaking = [at for at in session.positions if abs(currents_a[at - 1]) > watch.bias.limits.device_a]
    watch.poll(scan=True)
    while watch.devices and watch.devices.leakage.is_unfinished:  # A relay may still be opening.
        watch.wait()
    if channels := session.station.channels:
        sign, voltages_v = session.settings.profile.polarity, channels.driver.voltages_v
        for at in sorted(session.connected()):
            readings = f"{sign * voltages_v[at - 1]:.1f} V and {amperes(sign * currents_a[at - 1])}"
            report.add(f"position {at}", at not in leaking, f"Its channel reads {readings}.")
    else:
        noise = amperes(session.state.scan_noise_a or 0.0)
        report.add("scans", True, f"Fast and fine scans work. The noise of a fast one is {noise}.")
    return sorted(session.connected().intersection(leaking))

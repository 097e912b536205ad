"""What the operator must know before a run arms."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from analysis.qualification.specification import parse_specification
from analysis.tables.headers import find_parameter
from drivers import InstrumentError, SettingError, SignedSupply
from rig.errors import RunError, UsageError
from rig.host import volumes
from rig.recipe import planning
from rig.recipe.settings import Settings
from rig.runs.preflight import require_room
from rig.safety.bench_rules import bias_limits, wrong_polarity
from rig.safety.holds import measured_part
from rig.safety.interruptions import Holding
from rig.safety.station import Station
from rig.safety.thresholds import limits_at, why_no_i_ceo
from rig.wiring import problems as circuit


@dataclass(frozen=True)
class Briefing:
    """Shown before the question whether to arm."""

    settings: Settings
    instruments: dict[str, dict[str, str]]
    simulated: bool
    baseline_only: bool
    stress_hours_done: float
    disk_needed_bytes: int
    disk_free_bytes: int
    unprotected: list[str]
    unproven: list[str]
    notes: list[str]
    wiring: list[str]
    """What `rig wiring` finds wrong with the circuit, and what the config leaves unstated."""


def brief(
    station: Station,
    folder: Path,
    alert_targets: int,
    simulated: bool,
    baseline_only: bool,
    done_hours: float = 0.0,
    specification: str = "",
) -> Briefing:
    settings = station.settings
    needed, free = require_room(
        settings, folder, 1.0 if baseline_only else done_hours / settings.profile.stress_hours
    )
    unprotected, unproven = [], _unproven(station, baseline_only)
    notes = _calibration_notes(station, done_hours) + _rating_notes(settings)
    if settings.instruments.supply:
        unprotected += _unprotected_bias(station, has_watchdog=_try_supply(station))
        unproven += _unproven_polarity(station)
        notes += _limit_notes(station)
    gaps = {
        "There is no pulser, so each read-out waits for you to measure with an external tester.": (
            not station.pulser and settings.readouts.by_hand
        ),
        "No alerts are set up: nobody is told of a trip or a hold.": not alert_targets and not baseline_only,
        "If the computer dies, only the oven's own cut-out limits the heater.": settings.sets_oven,
        "The software cannot set this oven or turn it off. You are asked when it must be set, and only its "
        "own cut-out limits the heater.": settings.operator_sets_oven,
    }
    unprotected += [text for text, applies in gaps.items() if applies]
    if synced := volumes.sync_warning(folder):
        unprotected.append(synced)
    if not simulated and (cleaned := volumes.cleaning_warning(folder)):
        unprotected.append(cleaned)
    if specification and station.pulser and not baseline_only:
        notes += _unmeasured_notes(settings, specification)
    return Briefing(
        settings,
        station.identities(),
        simulated,
        baseline_only,
        done_hours,
        needed,
        free,
        unprotected,
        unproven,
        notes,
        _wiring_cautions(station, specification),
    )


def _try_supply(station: Station) -> bool:
    """Set it up with the output off, so that any refusal comes now. True if it has a watchdog."""
    settings = station.settings
    limits = bias_limits(settings, settings.profile.bias_v)
    try:
        station.supply.once(lambda supply: supply.apply(limits))
        has_watchdog = station.supply.once(lambda supply: supply.arm_watchdog(settings.watch.watchdog_s))
        station.supply.once(lambda supply: supply.arm_watchdog(0))  # The operator may take their time.
        wrong = wrong_polarity(station.supply_polarity(), settings.profile.polarity)
    except SettingError as error:
        raise UsageError(
            f"The supply refuses {limits.voltage_v:g} V with limits of {limits.over_voltage_v:g} V and "
            f"{limits.current_a * 1e3:g} mA: {error}. Change profile.voltage_v or the keys under [bias]."
        ) from error
    except InstrumentError as error:
        raise RunError(station.supply.fault(error).reason) from error
    except Holding as holding:
        raise RunError(f"{holding} Nothing was armed.") from holding
    if wrong:
        advice = "Change the supply's polarity, or the sign of that key. Nothing was armed."
        raise UsageError(f"{measured_part(wrong)} {advice}")
    return has_watchdog


def _unprotected_bias(station: Station, has_watchdog: bool) -> list[str]:
    settings, has_bus = station.settings, station.settings.has_bus
    what = "the bus" if has_bus else "every channel in the test"
    gaps = {
        f"This supply has no watchdog: if the computer dies, the bias STAYS ON. Then {what} keeps up to "
        f"{settings.profile.signed_v:g} V and {settings.bias.current_limit_ma:g} mA, and no failed device is "
        "taken out, until the door's interlock or a person turns it off.": not has_watchdog,
        "No switch: a failed device stays on the bus, the door is seen only through the supply's "
        "interlock, and the software cannot connect a dump resistor.": has_bus and not station.switch,
        "The door is seen only through the supply's interlock.": not has_bus,
        "The pulser's rails are not measured, so one stuck pole of a select relay would put the bias on the "
        "pulser unnoticed. Fit their dividers, and give the meter its rail_channels.": (
            station.pulser is not None and not station.reads_rails
        ),
        "No scanner: only the total current is watched, so the run cannot tell which device has failed.": (
            not station.scanner
        ),
        "No meter: only the supply itself says that the voltage is off.": not station.meter,
        "This supply cannot measure while it is off, so only the meter says that the bus is safe.": (
            not station.supply_measures_when_off
        ),
    }
    return [text for text, applies in gaps.items() if applies]


def _unproven_polarity(station: Station) -> list[str]:
    if station.meter or isinstance(station.drivers["supply"], SignedSupply):
        return []
    sign = "positive" if station.settings.profile.polarity > 0 else "negative"
    return [f"This bench cannot measure the polarity. Whoever starts the run confirms that it is {sign}."]


def _limit_notes(station: Station) -> list[str]:
    settings, notes = station.settings, []
    limit_ua = min(limits_at(settings, abs(step.voltage_v)).device_a for step in settings.profile.steps) * 1e6
    if station.scanner and round(limit_ua, 6) < settings.protection.leakage_limit_ua:
        notes.append(
            f"Devices are tripped above {limit_ua:.4g} µA, and not at protection.leakage_limit_ua. With the "
            "resistors under [wiring] and bias.current_limit_ma, a higher current cannot flow or cannot be "
            "measured."
        )
    if (over_voltage_v := settings.over_voltage_v(settings.profile.bias_v)) > settings.devices.rated_v:
        notes.append(
            f"The supply's over-voltage protection cannot be set below {over_voltage_v:g} V, which is above "
            "devices.max_voltage_v. Only the software then holds the voltage within the rating."
        )
    return notes


def _rating_notes(settings: Settings) -> list[str]:
    needed = {
        "devices.max_voltage_v": settings.instruments.supply,
        "devices.max_temperature_c": settings.instruments.oven,
    }
    return [
        f"{key} is not set, so the profile is not checked against that rating."
        for key, instrument in needed.items()
        if instrument and settings.value(key) is None
    ]


def _wiring_cautions(station: Station, specification: str) -> list[str]:
    settings, has_scanner = station.settings, station.scanner is not None
    cautions = circuit.problems(settings, has_scanner, specification)
    if keys := circuit.unstated(settings, has_scanner):
        cautions.append(
            f"The config does not state {', '.join(keys)}. What depends on these is not checked. "
            "See `rig wiring CONFIG`."
        )
    if settings.has_bus and settings.wiring.fuse_ma is None and settings.wiring.may_have_fuse:
        cautions.append(
            "Each position is assumed to have a fuse that a short blows, but such a fuse for 600 V DC is "
            "hard to find. Set wiring.fuse_ma, or rate the series resistor in wiring.limiter_max_w."
        )
    return cautions


def _unproven(station: Station, baseline_only: bool) -> list[str]:
    settings, stresses = station.settings, not baseline_only
    is_biased = stresses and settings.instruments.supply is not None
    takes_readouts = station.pulser is not None or settings.readouts.by_hand
    gaps = {
        "There is no scanner, so the run cannot tell whether the bias reaches each device. It may not even "
        "notice a board that has no bias at all.": is_biased and not station.scanner,
        f"There is no thermometer, so {settings.profile.temperature_c:g} °C is only assumed.": (
            not station.measures_temperature
        ),
        "There is no thermometer on the board, so the devices are assumed to be at the oven's temperature.": (
            stresses and station.measures_temperature and not station.thermometers
        ),
        "The software cannot move this oven's setpoint, so it cannot test whether the sensor is frozen.": (
            stresses and settings.operator_sets_oven
        ),
        "Self-heating is ignored, because devices.self_heating_k_per_w is not set.": (
            is_biased and not settings.devices.self_heating_k_per_w
        ),
        "There is no reference resistor, so instrument drift cannot be told from device drift.": (
            stresses and station.pulser is not None and settings.wiring.reference_ohm is None
        ),
        "There are no control devices, so no unstressed device checks the read-outs.": (
            stresses and takes_readouts and not settings.devices.controls
        ),
    }
    return [text for text, applies in gaps.items() if applies]


def _calibration_notes(station: Station, done_hours: float) -> list[str]:
    now_utc = station.clock.utc()
    today, last_day = (
        datetime.fromtimestamp(at_utc, UTC).date().isoformat()
        for at_utc in (now_utc, now_utc + planning.duration_s(station.settings, done_hours))
    )
    return [
        f"The {role}'s calibration is overdue since {due}."
        if due < today
        else f"The {role}'s calibration falls due during the run, on {due}."
        for role, instrument in station.settings.instruments.by_role().items()
        if (due := instrument.calibration_due) and due < last_day
    ]


def _unmeasured_notes(settings: Settings, specification: str) -> list[str]:
    """What the specification asks for, and the pulser's read-outs would leave out."""
    notes = []
    for parameter in parse_specification(specification).parameter:
        own = find_parameter(parameter.name, ["u_ce_sat", "h21e", "i_ceo"])
        if own != "u_ce_sat" and not (own and settings.value(f"readouts.{own}") == "cooled"):
            advice = (
                f'Set readouts.{own} = "cooled".' if own else "Only manual read-outs can: remove the pulser."
            )
            notes.append(
                f"The verdict will be incomplete, as the last read-out has no {parameter.name}. {advice}"
            )
        elif own == "i_ceo" and (why_not := why_no_i_ceo(settings.at_step(len(settings.profile.steps) - 1))):
            notes.append(f"The verdict will be incomplete. {why_not}")
    return notes

"""Every threshold of the protection, with its unit and its reason.

The constants are fixed. `Limits` holds those that follow from the config, whose keys are described in
docs/configuration.md.
"""

import math
from dataclasses import dataclass

from rig.recipe.circuit import Position
from rig.recipe.settings import Settings

# A device's current

CONFIRMATIONS = 2
"""A reading is repeated this often before it trips a device, because one reading may be noise."""
WARM_LIMIT_A = 2e-3
"""A cold test reads I_CEO warm, where good devices may pass its limit. The limit is then at least this."""
HARD_SHORT_SHARE = 0.9
"""A device that carries this share of a short's current is shorted. No surge comes near that."""
COLLAPSE_SHARE = 0.1
"""On a bus that has collapsed, such a device must also take this share of the supply's current limit."""
OVERLOAD_V = 10.0
"""A channel that reads an overload has at least this voltage on its sense resistor."""
FULL_SCALE_V = 12.0
"""A scanner reads an overload above this voltage, so no limit can lie beyond it."""
CLAMP_IS_OFF_SHARE = 0.8
"""Below this share of its voltage a clamp takes no current. A higher reading counts as an overload."""
USUAL_SURGE_S = 60.0
"""Leakage starts high when the bias goes on. In most devices it has settled after this time."""
LONGEST_SURGE_S = 600.0
"""For this long after bias-on, a current that is still falling is given time."""
TREND_S = 30.0
"""Readings must be this far apart to show a rise or a fall above the noise."""
STILL_FALLING_SHARE = 0.99
"""A current is still falling if it is below this share of what it was `TREND_S` earlier."""
RUNAWAY_STEPS = 3
"""A runaway grows this many times in a row. A current that jumps and then stays grows only once."""
RUNAWAY_HEATING_K = 10.0
"""Leakage doubles in about 12 K, and becomes unstable once it heats its device by about 17 K."""
ASSUMED_K_PER_W = 30.0
"""The thermal resistance of a power transistor with no heat sink, where the config gives none."""

# Isolation

RELAY_OPENS_S = 1.5
"""The time that an isolating relay is given to open."""
HARMLESS_W = 0.1
"""An open relay may leak this much power into a failed device."""
HARMLESS_SHORT_SHARE = 0.1
"""But it may not pass more than this share of a short's current. That matters at a low voltage."""
ISOLATED_AGAIN_SHARE = 0.5
"""A device that was left on the bus must fall to this share of that current, or its state would toggle."""

# A failed device that stays on the bus

SMALL_RESISTOR_W = 0.25
SMALL_CLAMP_W = 0.4
"""A sense resistor or a clamp that the config does not rate is taken to be the smallest usual part."""
FAILED_DEVICE_HEATING_K = 50.0
"""It may heat itself this far above the oven. The device is lost already, but its socket must bear that."""

# The total current. A "step" is protection.current_step_ma, the least change that the supply shows surely.

SUPPLY_ERROR_STEPS = 2.0
"""The divider and the supply's own error may add this many steps to the devices' current."""
BLEEDER_STEPS = 1.0
"""A bleeder is allowed this many more, or its own current if the config states that and it is higher."""
SENSE_TOLERANCE = 0.1
"""The scanner's sum may be wrong by this share, from the sense resistors and the shared return wire."""
SUPPLY_RESOLVES_A = 1e-3
"""A supply cannot tell a smaller current or change from nothing, unless its step is smaller still."""
AMMETER_RESOLVES_A = 2e-6
"""The same for an ammeter."""
LARGEST_UNSEEN_STEPS = 3.0
"""Without a scanner, a sudden rise of the total counts from half a short, or from this many steps."""
WHOLE_SHORTS_WITHIN = 0.25
"""A rise of the total must be within this share of one short to count as a whole number of them."""
LOT_WANDERS_SHARE = 0.25
"""A good lot's current may rise by this share within minutes, as the oven swings within its band."""
BRIEF_EXCESS_S = 10.0
"""A total current that is too high for less than this time was a brief breakdown, and no lasting short."""
TOTAL_FOLLOWS_S = 120.0
"""Without a scanner, the normal total current follows a slow change with this time constant."""
TOTAL_VANISHED_SHARE = 0.3
"""Without a scanner, the board's current has vanished if the total suddenly falls below this share."""
TOTAL_FALLING_SHARE = 0.95
"""During the surge, a total current that falls below this share of its earlier value is given more time."""

# Bias verification

NOISE_DEVIATIONS = 5.0
"""A reading must be this many standard deviations above zero to be more than noise."""
LOWEST_FAST_FLOOR_A = 1e-6
"""A fast scan is never trusted below this, however quiet it seems."""
BEST_INSULATION_OHM = 50e9
"""Even a very good board leaks this much past a socket, so less is no evidence of any device."""
WORST_INSULATION_OHM = 4e9
"""An ordinary hot board may leak this much. It is assumed unless an empty socket under bias shows better."""
WORST_RETURN_OHM = 0.1
"""The lot's current in a shared return wire of this resistance adds to every channel."""
REFERENCE_MARGIN = 2.0
"""A position must carry this many times the current of one with no device, because sockets differ."""
REFERENCE_LASTS_FACTOR = 1.5
"""An empty position is read again once the board's current has changed by this factor, within that margin."""
POOREST_BOARD_OHM = 100e6
REFERENCE_LOT_SHARE = 0.1
"""An empty position is ignored above both what such a board leaks and this share of the lot's median."""
SURGE_FALLS_BY = 30.0
"""During the surge, a lot's current may fall by this factor between two checks without being lost."""
VERIFIED_AGAIN_FACTOR = 1.3
"""A position that failed a check needs this many times the floor, so that noise does not toggle it."""
TINY_SHARE = 0.02
"""A position with less than this share of its lot's median current is not verified."""
LOT_ABOVE_FLOOR_SHARE = 0.25
"""This share of a lot must be above the floor to stand for it. A few leaky devices do not."""
FINE_CHECK_EVERY_S = 60.0
"""A position that is too faint for the fast scan is read finely this often."""
COOLING_CHECKS_WITHIN_S = 150.0
"""While the oven cools, leakage falls by itself. Only checks this close in time can show a lost current."""

# The bus and the supply

BUS_PROGRESS_SHARE, BUS_PROGRESS_V = 0.005, 2.0
BUS_PROGRESS_WITHIN_S = 3.0
"""A bus is still rising if it gains that share of the wanted voltage, or those volts, within this time."""
DIPS, DIPS_IN_SAMPLES = 5, 20
"""A bias that is briefly too low before that many of the last so many samples loses too much stress time."""
AUDIT_EVERY_S = 60.0
"""The supply's settings and the relays are read back this often, in case they were changed or reset."""
TEST_VOLTAGE_SHARE = 0.8
"""Before each bias-on, the polarity and the pulser's rails are tested at this share of the safe voltage."""
TEST_VOLTAGE_RISES_S = 10.0
TEST_REACHES_SHARE = 0.5
"""The bus is given that time to reach this share of the test voltage."""
COLLAPSED_TEST_SHARE = 0.05
"""This share will do if a short holds a small supply at its current limit. A scan then finds the short."""
RAIL_LIVE_SHARE = 0.02
"""A rail with this share of the bus voltage is connected to it. A good device gives it nearly all."""
SETTING_TOLERANCE = 0.002
SETTING_STEPS = (0.1, 1.0, 0.001)
"""The supplies round their voltage (V), over-voltage limit (V) and current limit (A) by up to this much."""
LARGEST_STEP_SHARE = 0.2
"""But never by more than this share of the setting, which matters for a limit of microamperes."""

# The oven

SETPOINT_STEP_K = 0.51
"""Some controllers round their setpoint to whole degrees."""
HOT_C = 60.0
"""Above this, an oven with its heater off cools quickly enough for its sensor to show it."""
SENSOR_TEST_STEPS = ((0.0, 45.0), (1.0, 240.0), (2.5, 360.0))
"""The sensor test: by how many kelvin the setpoint is moved, and for how many seconds it then waits."""
COOLING_SHOWS_S = 645.0
"""A hot oven's reading must move within this time after its heater goes off."""
HEATING_SHOWS_S = 300.0
HEATING_SHOWS_K = 2.0
"""A heating oven's reading must move within that time, plus the time in which its ramp rises this much."""
STILL_S = 60.0
"""A reading that has not changed for this long is standing still."""
FASTEST_K_PER_S = 0.25
JUMP_K = 2.0
"""No oven changes faster than that rate. A still reading that jumps by this much more had been stuck."""
SECOND_OPINION_K = 1.5
"""If the board or the lot's leakage moves this far under a still reading, the sensor is tested."""
K_PER_DOUBLING = 10.0
"""Turns a change in the lot's leakage into kelvin, only to decide whether to test the sensor."""
RETEST_AFTER_S = 600.0
"""A second opinion causes a test at most this often."""
AGREED_TEST_FACTOR = 8.0
"""While a second opinion agrees, tests are this many times rarer. Each one writes to the oven's memory."""
OVEN_PROGRESS_K = 0.5
"""An oven is making progress while it comes this much nearer within protection.stalled_after_s."""
COOLING_SPAN_K, COOLING_NOISE_K = 12.0, 1.1
"""A slow oven's cooling is judged by its last readings that span the first. Noise may add the second."""
LEAST_COOLING_K = 0.02
"""It has stopped cooling if the last third of those readings is not this much below the third before."""
COOLING_AHEAD_FACTOR = 1.5
"""The fall that is still to come is not known well, so it is taken to be this many times the estimate."""
BOARD_PROGRESS_K = 0.2
BOARD_PROGRESS_WITHIN_S = 600.0
"""A board outside the band has settled once it no longer comes that much nearer within this time."""
BACK_IN_BAND_S = 90.0
"""A read-out waits this long for an oven that has left its band."""

# The humidity

SETPOINT_STEP_PCT = 0.51
ABOVE_DEW_POINT_K = 0.5
"""A device under bias must be this much warmer than the dew point."""
DRY_PCT, DRY_ENOUGH_PCT = 30.0, 50.0
"""Before the temperature changes, the humidity is set to the first, and must fall below the second."""
HUMIDITY_ARRIVES_S = 3 * 3600.0
"""The humidity is given this long to reach its band."""
DRY_SOAK_S = 3600.0
"""A heavy board stays below the dew point long after the air is hot. Without thermometers it gets this."""

# Read-outs

FAILURE_CLOSINGS = 3
"""A device must read open, or shorted, at this many closings of its relay, and read well at none."""
MANY_FAILURES = 10
FEW_FAILURES = 3
"""Ten failures in one read-out, or more than three that make half the lot, may be a fault of the bench."""
PULSE_CURRENT_TOLERANCE = 0.03
"""A reading is used only if both pulse currents were within this share of their settings."""
PROBE_A = 0.1
PROBE_FLOWS_SHARE = 0.05
"""An odd reading is probed with that current. A path is open if less than this share of it flows."""
SUSPICIOUSLY_LOW_V = 0.2
"""A saturation voltage this low may be that of a shorted device, so it is probed too."""
SELECT_OPENS_S = 2.0
"""The time that a select relay is given to open."""
APART_DEVIATIONS = 4.5
APART_SHARE = 0.08
"""Two readings disagree if they differ by that many standard deviations, and by this share of their value."""
SET_ASIDE_FACTOR = 1.5
"""A reading is set aside only if it differs this many times as much."""
UNLIKELY_DEVIATIONS = 4.0
"""A hot reading is repeated if it moved this many standard deviations more than its lot did."""
I_CEO_WAITS_S = 2 * LONGEST_SURGE_S
"""I_CEO is left out if high currents disturb its reading for this long."""

# The computer

CLOCK_CHANGE_S = 60.0
"""A smaller difference between the computer's clock and the run's is ordinary drift."""
LONG_LOG_BYTES = 4e6
"""Ten times the usual size of the journal's write-ahead log."""

# Flags

OUTLIER_MEDIANS = 8.0
OUTLIER_QUARTILES = 5.0
"""An outlier leaks that many times its lot's median, and this many times its upper quartile."""
STEP_FACTOR = 2.0
"""A step is a change by this factor, against the lot, from one check to the next."""
SMALLEST_LOT = 3
"""With fewer devices, the lot's median says nothing about any one of them."""


@dataclass(frozen=True)
class Limits:
    """The thresholds that follow from the config, at one bias voltage."""

    voltage_v: float
    position: Position
    """The one with the largest sense resistor, whose short draws the least."""
    lowest_sense_ohm: float
    device_a: float
    """A device above this current has failed."""
    harmless_a: float
    """A tripped device at or below this current is isolated."""
    runaway_a: float
    """A device's current heats it dangerously from here on."""
    rise_factor: float
    rise_window_s: float
    lost_share: float
    step_a: float
    total_a: float | None
    """The fixed limit of the total current, if the config gives one."""
    bleeder_siemens: float
    """0 if no bleeder is stated, or if an ammeter in the devices' return reads the total."""
    fuse_wait_s: float
    surge_s: float
    supply_a: float = math.inf
    """The current limit of the supply, or of each of its channels."""
    has_channels: bool = False

    @property
    def resolves_a(self) -> float:
        return min(SUPPLY_RESOLVES_A, self.step_a)

    @property
    def overload_a(self) -> float:
        """A channel that reads an overload carries at least this current."""
        clamp_v = self.position.clamp_v or math.inf
        sense_ohm = self.position.sense_ohm
        return min(OVERLOAD_V, CLAMP_IS_OFF_SHARE * clamp_v) / sense_ohm if sense_ohm else math.inf

    @property
    def overhead_a(self) -> float:
        """The most that the total current may hold besides the positions' currents."""
        bleeder_a = max(self.voltage_v * self.bleeder_siemens, BLEEDER_STEPS * self.step_a)
        return bleeder_a + SUPPLY_ERROR_STEPS * self.step_a

    def short_a(self, bus_v: float) -> float:
        """What a shorted position draws."""
        return min(self.position.short_a(bus_v), self.supply_a if self.has_channels else math.inf)


def limits_at(settings: Settings, voltage_v: float, for_i_ceo: bool = False) -> Limits:
    protection, wiring = settings.protection, settings.wiring
    position = Position.with_sense(wiring, max(settings.sense_ohms))
    supply_a = settings.bias.current_limit_ma / 1e3
    short_a = min(position.short_a(voltage_v), supply_a)
    device_a = protection.leakage_limit_ua * 1e-6
    if for_i_ceo and settings.reads_warmer_than_cold_stress:
        device_a = max(device_a, WARM_LIMIT_A)
    if device_a >= HARD_SHORT_SHARE * short_a:  # Not even a short would be seen to pass it.
        device_a = short_a / 2
    if position.sense_ohm:  # A clamp that conducts hides a higher current, as the scanner's range does.
        readable_v = min(FULL_SCALE_V, CLAMP_IS_OFF_SHARE * (position.clamp_v or math.inf))
        device_a = min(device_a, readable_v / position.sense_ohm)
    k_per_w = settings.devices.self_heating_k_per_w or ASSUMED_K_PER_W
    amperes_per_w = 1 / voltage_v if voltage_v else math.inf
    total_ma = protection.total_current_limit_ma
    return Limits(
        voltage_v=voltage_v,
        position=position,
        lowest_sense_ohm=min(settings.sense_ohms),
        device_a=device_a,
        harmless_a=min(HARMLESS_W * amperes_per_w, HARMLESS_SHORT_SHARE * short_a),
        runaway_a=RUNAWAY_HEATING_K / k_per_w * amperes_per_w,
        rise_factor=protection.rise_factor,
        rise_window_s=protection.rise_window_s,
        lost_share=protection.lost_below_pct / 100,
        step_a=protection.current_step_ma / 1e3,
        total_a=total_ma / 1e3 if total_ma else None,
        bleeder_siemens=1 / wiring.bleeder_ohm
        if wiring.bleeder_ohm and not settings.instruments.ammeter
        else 0.0,
        fuse_wait_s=protection.fuse_wait_s,
        # A run of a few minutes waits only a tenth of its length.
        surge_s=min(USUAL_SURGE_S, 3600 * settings.profile.stress_hours / 10),
        supply_a=supply_a,
        has_channels=wiring.channels,
    )


def return_ohm(measured_ohm: float | None) -> float:
    """The most that the shared return wire is taken to have. The plug check may have measured it."""
    return WORST_RETURN_OHM if measured_ohm is None else REFERENCE_MARGIN * measured_ohm


def why_no_i_ceo(settings: Settings) -> str:
    """Empty unless a cold test's circuit cannot allow the leakage of a warm device."""
    limit_a = limits_at(settings, settings.i_ceo_voltage_v, for_i_ceo=True).device_a
    if not settings.reads_warmer_than_cold_stress or limit_a >= WARM_LIMIT_A:
        return ""
    return (
        f"I_CEO is not read, because this circuit allows a device only {limit_a * 1e6:.4g} µA. Good devices "
        "may leak more than that while they are warm, and would be tripped."
    )


def fast_floor_a(settings: Settings, noise_a: float) -> float:
    """A fast reading below this may be noise. `noise_a` is the standard deviation of one."""
    if (given_ua := settings.protection.leakage_floor_ua) is not None:
        return given_ua * 1e-6
    return max(NOISE_DEVIATIONS * noise_a, LOWEST_FAST_FLOOR_A)


def meaningless_thresholds(settings: Settings, noise_a: float) -> list[str]:
    """What is wrong with the thresholds that the config sets, for a scanner with this noise."""
    protection, problems = settings.protection, []
    lowest_v = min(abs(step.voltage_v) for step in settings.profile.steps)
    limits = limits_at(settings, lowest_v)
    short_a = min(limits.short_a(lowest_v), limits.supply_a)
    # All channels have one limit. It is never lowered unasked to suit the channel with the lowest voltage.
    lowest_channel_v = min(map(abs, settings.voltages_v))
    if limits.device_a >= HARD_SHORT_SHARE * limits.short_a(lowest_channel_v):
        problems.append(
            f"A short on the channel at {lowest_channel_v:g} V draws only "
            f"{limits.short_a(lowest_channel_v) * 1e6:.4g} µA, because of wiring.limiter_ohm, and would not "
            "be tripped. Lower that resistance, or protection.leakage_limit_ua."
        )
    is_too_high = protection.leakage_limit_ua * 1e-6 >= HARD_SHORT_SHARE * short_a
    limited_by = "bias.current_limit_ma" if short_a == limits.supply_a else "wiring.limiter_ohm"
    if is_too_high and "leakage_limit_ua" in protection.model_fields_set:
        problems.append(
            f"protection.leakage_limit_ua = {protection.leakage_limit_ua:g} is too high: a shorted device "
            f"draws only {short_a * 1e6:.0f} µA, because of {limited_by}. "
            f"Lower it, for instance to {round(limits.device_a * 1e6, 3):g}."
        )
    fixes = {"leakage_floor_ua": "Leave it out, and it is measured", "leakage_limit_ua": "Raise it"}
    for key, fix in fixes.items():
        given_ua = getattr(protection, key)
        if given_ua is not None and given_ua * 1e-6 < 2 * noise_a:
            problems.append(
                f"protection.{key} = {given_ua:g} lies within this scanner's noise, "
                f"measured as {noise_a * 1e6:.2g} µA. {fix}; or shield the sense leads."
            )
    return problems

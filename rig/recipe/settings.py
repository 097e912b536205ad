"""The config's keys, their defaults and the checks between them. docs/configuration.md describes each."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from rig.recipe.scenario import Fault
from rig.recipe.values import Celsius, Cron, Day, Position, Positive, Section, When, ZeroOrMore

BASE_PULSE_MARGIN_US = 500.0
PULSE_LIMIT_V = 5.0
_PULSER_MAX_A = {"keithley_2461": 10.5}
_CHOICES = {
    "sense_ohm": "must be a resistance in ohms, or a list with one above zero for each position",
    "termination": 'must be "open", "shorted", or a resistance in ohms',
}


class RunLabels(Section):
    operator: str = ""
    lot: str = ""
    serials: str = ""
    part: str = ""
    laboratory: str = ""
    customer: str = ""
    report_number: str = ""
    specification: str = ""


class Profile(Section):
    temperature_c: Celsius
    voltage_v: Positive
    stress_hours: Annotated[float, Field(gt=0, le=100_000)]
    temperature_tolerance_c: Positive = 2.0
    voltage_tolerance_pct: Annotated[float, Field(gt=0, le=25)] = 2.0
    ramp_c_per_min: ZeroOrMore = 3.0
    soak_s: ZeroOrMore = 900.0

    @property
    def voltage_tolerance_v(self) -> float:
        return self.voltage_v * self.voltage_tolerance_pct / 100


class Devices(Section):
    count: Annotated[int, Field(ge=1, le=1000)]
    limit_mv: Annotated[float, Field(ge=10, le=1e6)] = 1000.0
    max_voltage_v: Positive = 700.0
    max_temperature_c: Celsius = 150.0
    max_pulse_current_a: Positive = 15.0
    max_base_current_a: Positive = 6.0
    max_pulse_width_us: Positive = 2000.0
    max_duty_pct: Annotated[float, Field(gt=0, le=100)] = 2.0
    self_heating_k_per_w: Annotated[float, Field(ge=0, le=1000)] = 0.0
    expected_leakage_ua: Positive | None = None
    empty: list[Position] = []
    controls: list[Position] = []
    lots: list[Annotated[str, Field(min_length=1)]] = []
    lot_sizes: list[Position] = []

    @property
    def stressed(self) -> set[int]:
        return set(range(1, self.count + 1)) - {*self.empty, *self.controls}

    @property
    def lot_by_position(self) -> list[str]:
        names = self.lots or [""]
        sizes = self.lot_sizes or [self.count // len(names)] * len(names)
        return [name for name, size in zip(names, sizes, strict=True) for _ in range(size)]

    @model_validator(mode="after")
    def _positions_exist(self) -> Self:
        for key, positions in (("empty", self.empty), ("controls", self.controls)):
            if max(positions, default=0) > self.count:
                raise ValueError(
                    f"devices.{key} names {max(positions)}, beyond devices.count = {self.count}."
                )
        if both := set(self.empty) & set(self.controls):
            raise ValueError(f"Position {min(both)} is in both devices.empty and devices.controls. Choose.")
        if not self.stressed:
            raise ValueError("devices.empty and devices.controls leave no position to stress.")
        if len(set(self.lots)) != len(self.lots):
            raise ValueError("devices.lots names a lot twice. Give each its own name.")
        if (self.lot_sizes and len(self.lot_sizes) != len(self.lots)) or len(
            self.lot_by_position
        ) != self.count:
            raise ValueError(
                f"The {len(self.lots)} devices.lots do not share the {self.count} positions. Give "
                "devices.lot_sizes, with one number for each lot, adding up to devices.count."
            )
        return self


class Use(Section):
    case_c: Celsius = 55.0
    power_w: ZeroOrMore = 30.0
    thermal_resistance_k_per_w: ZeroOrMore = 1.25
    voltage_v: ZeroOrMore = 150.0
    service_hours: Positive = 15_000.0
    ea_ev: Annotated[float, Field(ge=0, le=3)] = 0.7
    beta_per_v: Annotated[float, Field(ge=0, le=0.1)] = 0.00443
    k_temperature: Positive | None = None
    k_voltage: Positive | None = None


class Readouts(Section):
    cooled_at_stress_hours: list[ZeroOrMore] = [0.0, 45.0, 104.0, 160.0, 216.0]
    cooled_every_stress_hours: ZeroOrMore = 0.0
    cooled_cron: Cron = ""
    hot_at_stress_hours: list[ZeroOrMore] = []
    hot_every_stress_hours: ZeroOrMore = 12.0
    hot_cron: Cron = ""
    remove_bias_below_c: Celsius = 55.0
    reference_c: Celsius = 30.0
    settle_s: ZeroOrMore = 600.0
    collector_a: Positive = 7.0
    base_a: Positive = 3.5
    width_us: Annotated[float, Field(ge=300, le=1000)] = 800.0
    curve_currents_a: list[Positive] = [1.0, 2.0, 4.0, 7.0, 8.5, 10.0]
    h21e: When = "baseline"
    i_ceo: When = "baseline"
    i_ceo_voltage_v: Positive = 500.0
    closings: Annotated[int, Field(ge=2, le=20)] = 2
    window_hours: ZeroOrMore = 0.0
    missed_window_extra_hours: Annotated[float, Field(ge=0, le=1000)] = 0.0


class Bias(Section):
    over_voltage_v: Positive | None = None
    current_limit_ma: Positive = 300.0
    safe_voltage_v: Annotated[float, Field(gt=0, le=50)] = 10.0
    discharge_timeout_s: Positive = 45.0


class Wiring(Section):
    """A part that is None is not stated. For the sense resistor, the clamp and the fuse, 0 means none."""

    sense_ohm: ZeroOrMore | list[Positive] = 1000.0
    sense_max_w: Positive | None = None
    limiter_ohm: Positive = 10_000.0
    limiter_max_w: Positive | None = None
    clamp_v: ZeroOrMore | None = None
    clamp_max_w: Positive | None = None
    fuse_ma: ZeroOrMore | None = None
    bleeder_ohm: Positive | None = None
    dump_ohm: Positive | None = None
    bus_uf: Positive | None = None
    termination: Literal["open", "shorted"] | ZeroOrMore | None = None
    divider_ratio: Positive = 100.0
    reference_ohm: Positive | None = None
    thermometer_positions: list[Position] = []

    @field_validator("sense_ohm", "termination", mode="wrap")
    @classmethod
    def _name_the_choices(cls, value: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        try:
            return check(value)
        except ValidationError:
            raise ValueError(_CHOICES[str(info.field_name)]) from None

    @property
    def may_have_fuse(self) -> bool:
        """A config that rates neither a fuse nor the series resistor is taken to rely on a fuse."""
        return self.limiter_max_w is None if self.fuse_ma is None else self.fuse_ma > 0


class Watch(Section):
    poll_s: Annotated[float, Field(ge=0.1, le=600)] = 1.0
    scan_s: Annotated[float, Field(ge=0.1, le=3600)] = 10.0
    watchdog_s: Annotated[float, Field(ge=5, le=3600)] = 10.0
    ride_out_s: Annotated[float, Field(ge=0, le=300)] = 15.0
    expected_cooling_hours: ZeroOrMore = 2.0


class Protection(Section):
    leakage_limit_ua: Positive = 2000.0
    rise_factor: Annotated[float, Field(gt=1)] = 2.0
    rise_window_s: Positive = 600.0
    lost_below_pct: Annotated[float, Field(ge=0, lt=100)] = 10.0
    creep_factor: Annotated[float, Field(gt=1)] = 3.0
    expect_leakage: bool | None = None
    leakage_floor_ua: Positive | None = None
    current_step_ma: Positive = 5.0
    total_current_limit_ma: Positive | None = None
    fuse_wait_s: ZeroOrMore = 120.0
    over_temperature_margin_c: Positive = 3.0
    out_of_tolerance_s: ZeroOrMore = 300.0
    reference_tolerance_c: Positive = 2.0
    stalled_after_s: Positive = 1200.0
    frozen_after_s: ZeroOrMore = 1800.0


class Recovery(Section):
    settle_s: ZeroOrMore = 60.0
    max_repeats: Annotated[int, Field(ge=0)] = 3
    repeat_window_hours: Positive = 6.0
    restart_controller: bool = False


class Alerts(Section):
    urls_file: str = ""
    digest_cron: Cron = "0 7 * * *"


class Instrument(Section):
    """Every key beyond these is an option of the driver, which checks it."""

    model_config = ConfigDict(extra="allow")

    driver: str
    address: str = ""
    calibrated: Day = ""
    calibration_due: Day = ""

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Instruments(Section):
    oven: Instrument
    supply: Instrument
    meter: Instrument | None = None
    ammeter: Instrument | None = None
    switch: Instrument | None = None
    pulser: Instrument | None = None
    scanner2: Instrument | None = None
    scanner3: Instrument | None = None
    scanner4: Instrument | None = None

    def by_role(self) -> dict[str, Instrument]:
        return {role: instrument for role, instrument in self if instrument is not None}


class Simulation(Section):
    bench_is_simulated: bool = False
    fault: list[Fault] = []


class Settings(Section):
    format_version: Literal[1] = 1
    run: RunLabels = RunLabels()
    profile: Profile
    devices: Devices
    use: Use = Use()
    readouts: Readouts = Readouts()
    bias: Bias = Bias()
    wiring: Wiring = Wiring()
    watch: Watch = Watch()
    protection: Protection = Protection()
    recovery: Recovery = Recovery()
    alerts: Alerts = Alerts()
    instruments: Instruments
    simulation: Simulation = Simulation()

    def over_voltage_v(self, voltage_v: float) -> float:
        """TDK-Lambda's units want it 5 % and 30 V above the setting, and the 2260B at least 80 V."""
        automatic = min(max(1.06 * voltage_v, voltage_v + 31, 80.0), self.devices.max_voltage_v)
        return self.bias.over_voltage_v or round(automatic, 1)

    @property
    def sense_ohms(self) -> list[float]:
        """By position."""
        given = self.wiring.sense_ohm
        return given if isinstance(given, list) else [given] * self.devices.count

    def noise_by_position(self, noise_a: float) -> list[float]:
        """From the noise across the smallest sense resistor. A larger resistor shows less."""
        smallest_ohm = min(self.sense_ohms)
        return [noise_a * smallest_ohm / ohm if ohm else noise_a for ohm in self.sense_ohms]

    @property
    def i_ceo_voltage_v(self) -> float:
        return min(self.readouts.i_ceo_voltage_v, self.profile.voltage_v)

    @property
    def over_temperature_c(self) -> float:
        highest_c = max(self.profile.temperature_c, self.readouts.reference_c)
        return highest_c + self.profile.temperature_tolerance_c + self.protection.over_temperature_margin_c

    @property
    def overshoot_c(self) -> float:
        """The limit with the bias off, which leaves an oven room to overshoot at the end of its ramp."""
        return max(
            self.over_temperature_c, min(self.profile.temperature_c + 10, self.devices.max_temperature_c)
        )

    @property
    def expects_leakage(self) -> bool:
        """Whether a board that shows no current at all is a fault. Cool devices may well show none."""
        given = self.protection.expect_leakage
        return self.profile.temperature_c >= 85 if given is None else given

    def value(self, key: str) -> Any:
        section, name = key.split(".")
        return getattr(getattr(self, section), name)

    @model_validator(mode="after")
    def _within_ratings(self) -> Self:
        top_a = max(self.readouts.curve_currents_a, default=0.0)
        top_base_a = top_a * self.readouts.base_a / self.readouts.collector_a
        for key, demand, unit, rating in (
            ("profile.voltage_v", self.profile.voltage_v, "V", "max_voltage_v"),
            ("bias.over_voltage_v", self.bias.over_voltage_v or 0.0, "V", "max_voltage_v"),
            ("profile.temperature_c", self.profile.temperature_c, "°C", "max_temperature_c"),
            ("readouts.reference_c", self.readouts.reference_c, "°C", "max_temperature_c"),
            ("readouts.collector_a", self.readouts.collector_a, "A", "max_pulse_current_a"),
            ("readouts.base_a", self.readouts.base_a, "A", "max_base_current_a"),
            ("readouts.curve_currents_a", top_a, "A", "max_pulse_current_a"),
            ("readouts.curve_currents_a", top_base_a, "A", "max_base_current_a"),
            ("readouts.width_us", self.readouts.width_us + BASE_PULSE_MARGIN_US, "µs", "max_pulse_width_us"),
        ):
            given, limit = self.value(key), getattr(self.devices, rating)
            if demand > limit:
                verb = "is" if given == demand else f"needs {demand:g} {unit}, which is"
                shown = given if isinstance(given, list) else f"{given:g}"
                raise ValueError(
                    f"{key} = {shown} {verb} above the device's {limit:g} {unit} rating "
                    f"(devices.{rating}). Lower it."
                )
        pulser = self.instruments.pulser
        if pulser and max(top_a, self.readouts.collector_a) > (
            most_a := _PULSER_MAX_A.get(pulser.driver, math.inf)
        ):
            raise ValueError(
                f"readouts.collector_a or curve_currents_a is above the pulser's {most_a:g} A. Lower it."
            )
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bias.over_voltage_v and self.bias.over_voltage_v <= self.profile.voltage_v:
            raise ValueError("bias.over_voltage_v is not above profile.voltage_v. Raise it, or leave it out.")
        if self.bias.safe_voltage_v >= self.profile.voltage_v / 2:
            raise ValueError("bias.safe_voltage_v is not below half of profile.voltage_v. Lower it.")
        if self.watch.poll_s > self.watch.watchdog_s / 3:
            raise ValueError(
                "watch.poll_s is above a third of watch.watchdog_s, so the supply's watchdog could expire "
                "between polls. Lower the first or raise the second."
            )
        if self.watch.poll_s > self.watch.scan_s:
            raise ValueError("watch.poll_s is above watch.scan_s. Lower the first or raise the second.")
        if self.readouts.remove_bias_below_c < self.readouts.reference_c:
            raise ValueError("readouts.remove_bias_below_c is below readouts.reference_c. Raise it.")
        if self.instruments.pulser and not self.instruments.switch:
            raise ValueError(
                "instruments.pulser needs instruments.switch to select a device. Add a switch, "
                "or remove the pulser and take the read-outs by hand."
            )
        if (self.wiring.reference_ohm or 0) * self.readouts.collector_a > 0.9 * PULSE_LIMIT_V:
            raise ValueError(
                f"wiring.reference_ohm would drop over {0.9 * PULSE_LIMIT_V:g} V at readouts.collector_a. "
                "Use a smaller resistor."
            )
        if len(self.sense_ohms) != self.devices.count:
            raise ValueError(
                f"wiring.sense_ohm lists {len(self.sense_ohms)} resistors, and devices.count is "
                f"{self.devices.count}. Give one value for each position, or a single value for all."
            )
        places = self.wiring.thermometer_positions
        if places != sorted(set(places)) or max(places, default=0) > self.devices.count:
            raise ValueError("wiring.thermometer_positions must rise, and stay within devices.count.")
        for key in ("readouts.cooled_every_stress_hours", "readouts.hot_every_stress_hours"):
            if 0 < self.value(key) < max(self.profile.stress_hours / 5000, 1 / 3600):
                raise ValueError(f"{key} = {self.value(key):g} leaves no time for stress. Raise it.")
        return self

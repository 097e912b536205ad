"""A whole config, and what follows from its keys."""

from typing import Any, Literal, Self

from pydantic import model_validator

from analysis.sources.flags import LEAKS_FROM_C
from rig.recipe.consistency import first_problem
from rig.recipe.defaults import SMALL_SUPPLIES_MA, with_defaults
from rig.recipe.sections import (
    MANUAL_OVEN,
    Alerts,
    Bias,
    Devices,
    Instruments,
    Profile,
    Protection,
    Readouts,
    Recovery,
    RunLabels,
    Simulation,
    Use,
    Watch,
    Wiring,
)
from rig.recipe.values import COLD_C, WARMEST_ROOM_C, Section


class Settings(Section):
    format_version: Literal[1, 2] = 1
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

    @model_validator(mode="before")
    @classmethod
    def _fill_in_defaults(cls, config: Any) -> Any:
        return with_defaults(config) if isinstance(config, dict) else config

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if problem := first_problem(self):
            raise ValueError(problem)
        return self

    def value(self, key: str) -> Any:
        section, name = key.split(".")
        return getattr(getattr(self, section), name)

    def at_step(self, index: int) -> "Settings":
        """With the temperature and the voltage of one step. The stress hours stay those of the whole test."""
        if not self.profile.step:
            return self
        step = self.profile.step[index]
        return self._with_profile(temperature_c=step.temperature_c, voltage_v=step.voltage_v)

    def extended_to(self, stress_hours: float | None) -> "Settings":
        """The last step takes the hours that are added."""
        if stress_hours is None:
            return self
        steps, added_hours = list(self.profile.step), stress_hours - self.profile.stress_hours
        if steps:
            steps[-1] = steps[-1].model_copy(update={"stress_hours": steps[-1].stress_hours + added_hours})
        return self._with_profile(stress_hours=stress_hours, step=steps)

    def _with_profile(self, **keys: object) -> "Settings":
        return self.model_copy(update={"profile": self.profile.model_copy(update=keys)})

    # What the bench can do

    @property
    def has_bus(self) -> bool:
        """One output of a supply feeds all the positions."""
        return self.instruments.supply is not None and not self.wiring.channels

    @property
    def sets_oven(self) -> bool:
        oven = self.instruments.oven
        return oven is not None and oven.driver != MANUAL_OVEN and not oven.read_only

    @property
    def operator_sets_oven(self) -> bool:
        return self.instruments.oven is not None and not self.sets_oven

    # The bias

    @property
    def voltages_v(self) -> list[float]:
        """By position, with their sign."""
        given = self.profile.voltage_v
        return given if isinstance(given, list) else [given] * self.devices.count

    def over_voltage_v(self, voltage_v: float) -> float:
        """The supply's own protection: within the devices' rating, if the supply can be set that low."""
        driver = self.instruments.supply.driver if self.instruments.supply else ""
        usual_v, lowest_v = 1.06 * voltage_v, 1.01 * voltage_v
        if not (self.wiring.channels or driver in SMALL_SUPPLIES_MA):
            usual_v = max(usual_v, voltage_v + 31, 80.0)
        if driver in ("genesys_plus", "gen600"):
            lowest_v = max(1.051 * voltage_v, voltage_v + 30.1)
        elif driver == "keithley_2260b":
            lowest_v = max(lowest_v, 80.0)
        return self.bias.over_voltage_v or round(max(min(usual_v, self.devices.rated_v), lowest_v), 1)

    @property
    def i_ceo_voltage_v(self) -> float:
        """The same at every step, so that the read-outs can be compared."""
        highest_v = max(abs(step.voltage_v) for step in self.profile.steps)
        return min(self.readouts.i_ceo_voltage_v or highest_v, highest_v)

    @property
    def expects_leakage(self) -> bool:
        """Whether a board that shows no current at all is a fault. Cool devices may well show none."""
        given = self.protection.expect_leakage
        return self.profile.temperature_c >= LEAKS_FROM_C if given is None else given

    @property
    def sense_ohms(self) -> list[float]:
        """By position."""
        given = self.wiring.sense_ohm
        return given if isinstance(given, list) else [given] * self.devices.count

    def noise_by_position(self, noise_a: float) -> list[float]:
        """From the noise across the smallest sense resistor. A larger resistor shows less."""
        smallest_ohm = min(self.sense_ohms)
        return [noise_a * smallest_ohm / ohm if ohm else noise_a for ohm in self.sense_ohms]

    # The temperature

    @property
    def is_cold(self) -> bool:
        return self.profile.temperature_c < COLD_C

    @property
    def reads_warmer_than_cold_stress(self) -> bool:
        return self.is_cold and self.readouts.reference_c > self.profile.temperature_c

    @property
    def top_of_band_c(self) -> float:
        """Of the stress, or of the read-out if that is warmer."""
        highest_c = max(self.profile.temperature_c, self.readouts.reference_c)
        return highest_c + self.profile.temperature_tolerance_c

    @property
    def over_temperature_c(self) -> float:
        """The limit under bias."""
        return self.top_of_band_c + self.protection.over_temperature_margin_c

    @property
    def overshoot_c(self) -> float:
        """The limit with the bias off. An oven may overshoot at the end of its ramp, or stand in the room."""
        hottest_c = max(
            step.temperature_c for step in self.profile.steps
        )  # It may still be cooling from that.
        overshoot_c = min(hottest_c + 10, self.devices.rated_c)
        return max(self.over_temperature_c, overshoot_c, WARMEST_ROOM_C)

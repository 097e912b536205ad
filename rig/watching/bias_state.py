"""What the bias should be, and how far it has come since it went on."""

import math

from drivers import BiasLimits, SupplyReading
from rig.host.clock import Clock
from rig.recipe.settings import Settings
from rig.safety.bench_rules import Rising, has_dipped, rising_after
from rig.safety.thresholds import limits_at


class BiasState:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        self.wanted: BiasLimits | None = None
        """None for off."""
        self.limits = limits_at(settings, settings.profile.bias_v)
        self.on_utc = 0.0
        self.is_dipping = False
        """By the supply's last reading."""
        self._rising: Rising | None = None

    @property
    def age_s(self) -> float:
        return self._clock.utc() - self.on_utc if self.wanted else 0.0

    @property
    def is_rising(self) -> bool:
        return self._rising is not None and not self._rising.has_stopped

    @property
    def is_steady(self) -> bool:
        """The bus is up, and the usual surge of leakage has passed."""
        return not self.is_rising and self.age_s >= self.limits.surge_s

    def expect(self, wanted: BiasLimits | None, for_i_ceo: bool = False) -> None:
        self.wanted, self._rising, self.on_utc = wanted, None, self._clock.utc()
        if wanted:
            self.limits = limits_at(self._settings, wanted.voltage_v, for_i_ceo)
            self.let_rise()

    def let_rise(self) -> None:
        self._rising = Rising(-math.inf, self._clock.now())

    def follow(self, supply: SupplyReading) -> None:
        if self.wanted:
            now_s, wanted_v = self._clock.now(), self.wanted.voltage_v
            self._rising = rising_after(self._settings, self._rising, now_s, supply, wanted_v)
            self.is_dipping = has_dipped(self._settings, supply, wanted_v)

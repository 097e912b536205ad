"""A supply with a channel for each position, shown to the controller as a supply, a scanner and relays.

Its "bus voltage" is that of the channel furthest from its setting, scaled to the highest setting. So the
rules for a bus hold the run if any one channel leaves its tolerance.
"""

from collections.abc import Sequence, Set
from dataclasses import replace

from drivers import BiasLimits, ChannelSupply, Identity, SupplyReading
from rig.safety.bench_rules import limits_match


class Channels:
    def __init__(self, driver: ChannelSupply, voltages_v: Sequence[float]) -> None:
        self.driver = driver
        highest_v = max(map(abs, voltages_v))
        self._shares = {at: abs(volts) / highest_v for at, volts in enumerate(voltages_v, 1)}
        self._in_test: set[int] = set()
        self._applied = BiasLimits(0.0, 0.0, 0.0)
        self._is_switched_on = False
        self.voltages_v = [0.0] * len(voltages_v)
        """By position, as last read."""
        self.on_unasked: list[int] = []
        """The positions that are not in the test, but whose channel was then on."""

    def connect(self) -> Identity:
        return self.driver.connect()

    def close(self) -> None:
        self.driver.close()

    def join(self, positions: Set[int]) -> None:
        """Only these channels are switched on from now on."""
        self._in_test = set(positions)

    def isolate(self, position: int) -> None:
        self._in_test.discard(position)
        self.driver.switch_channels({position}, False)

    def apply(self, limits: BiasLimits) -> None:
        self._applied, self._is_switched_on = limits, False
        for position, share in self._shares.items():
            self.driver.apply_channel(position, _scaled(limits, share))

    def limits(self) -> BiasLimits:
        """What was applied, unless a channel differs from that."""
        for share, found in zip(self._shares.values(), self.driver.channel_limits(), strict=True):
            if not limits_match(found, _scaled(self._applied, share)):
                return _scaled(found, 1 / share)
        return self._applied

    def arm_watchdog(self, timeout_s: float) -> bool:
        return False

    def clear_trips(self) -> None:
        self.driver.clear_trips()

    def switch(self, on: bool) -> None:
        self._is_switched_on = on
        self.driver.switch_channels(self._in_test if on else self._shares.keys(), on)

    def read(self) -> SupplyReading:
        channels = dict(enumerate(self.driver.read_channels(), 1))
        self.voltages_v = [each.voltage_v for each in channels.values()]
        in_test = {at: channels[at] for at in self._in_test}
        self.on_unasked = [at for at, each in channels.items() if each.on and at not in in_test]
        whole = SupplyReading(
            on=any(each.on for each in channels.values()),
            voltage_v=max(self.voltages_v, key=abs),
            current_a=sum(each.current_a for each in channels.values()),
            current_limited=any(each.current_limited for each in in_test.values()),
            trips=frozenset().union(*(each.trips for each in (in_test or channels).values())),
        )
        if not (self._is_switched_on and in_test):
            return whole
        # A channel at its current limit is for the rules about devices to judge.
        regulating = [at for at, each in in_test.items() if not each.current_limited] or list(in_test)
        scaled_v = [in_test[at].voltage_v / self._shares[at] for at in regulating]
        furthest_v = max(scaled_v, key=lambda volts: abs(volts - self._applied.voltage_v))
        return replace(whole, on=all(each.on for each in in_test.values()), voltage_v=furthest_v)

    def read_leakage_a(self, positions: Sequence[int], fine: bool = False) -> list[float]:
        channels = self.driver.read_channels()
        return [channels[position - 1].current_a for position in positions]


def _scaled(limits: BiasLimits, share: float) -> BiasLimits:
    return BiasLimits(limits.voltage_v * share, limits.over_voltage_v * share, limits.current_a)

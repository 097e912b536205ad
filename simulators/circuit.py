"""How the positions are wired at one moment, and the currents that follow from that.

    bus ─┬─ fuse ─ limiter ─ contact ─┬─ device ─┬─┬─ sense resistor ─┬─ shared return
         │                            └─ shunt ──┘ ├─ clamp ──────────┘
         └─ insulation ────────────────────────────┘

Positions count from 1, arrays from 0.
"""

from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.faults import Timeline
from simulators.lot import Floats
from simulators.spec import PLUG_COLLECTOR_OHM, BenchSpec

REVERSE_BREAKDOWN_V = 8.0

_SHORT_SIEMENS = 1e6
_INSULATION_DOUBLES_K = 20.0


class Flow(NamedTuple):
    """By position."""

    share_of_bus: Floats
    """The share of the bus voltage that is left for a working device. 0 where there is none."""
    siemens: Floats
    """Of the whole path through the fuse."""
    amps: Floats
    """Through the fuse."""


class Circuit:
    """Holds until a contact, a fuse or a fault changes."""

    def __init__(
        self,
        spec: BenchSpec,
        faults: Timeline,
        closed: Set[int],
        blown: Set[int],
        defects: Mapping[int, str],
        plugs: Set[int] | None,
    ) -> None:
        """Unless `plugs` is None, those sockets hold test plugs and the others nothing."""
        self._spec, self._count = spec, len(spec.device_ids)
        self.sense_ohm = np.full(self._count, spec.sense_ohm, dtype=float)
        limiter_ohm = np.full(self._count, spec.limiter_ohm)
        self.clamp_v = spec.clamp_v or np.inf
        self.sensed = np.arange(self._count)
        """For each position's channel, the index of the sense resistor that its lead is on."""
        self.bus_shunt_siemens = 0.0
        self._shunt_siemens = np.zeros(self._count)
        cut_off = {*blown, *spec.controls}
        for fault in (episode.fault for episode in faults.active()):
            index = (fault.device or 0) - 1
            if fault.kind == "unfed" and fault.device:
                cut_off.add(fault.device)
            elif fault.kind == "shunt" and fault.ohm and fault.device:
                self._shunt_siemens[index] += 1 / fault.ohm
            elif fault.kind == "shunt" and fault.ohm:
                self.bus_shunt_siemens += 1 / fault.ohm
            elif fault.kind == "wrong_sense" and fault.ohm:
                self.sense_ohm[index] = fault.ohm
            elif fault.kind == "wrong_limiter" and fault.ohm:
                limiter_ohm[index] = fault.ohm
            elif fault.kind == "crossed_sense" and fault.other:
                self.sensed[[index, fault.other - 1]] = self.sensed[[fault.other - 1, index]]

        def having(*kinds: str) -> NDArray[np.bool_]:
            return self._mask(position for position, kind in defects.items() if kind in kinds)

        is_closed, is_reached = self._mask(closed), ~self._mask(cut_off)
        self.fed = is_closed & is_reached
        self.series_ohm = limiter_ohm + self.sense_ohm + spec.world.relay_off_ohm * ~is_closed
        self._reached = is_reached.astype(float)
        self._working = (~having("empty", "open", "short", "miswired")).astype(float)
        self._shunt_siemens[having("short")] = _SHORT_SIEMENS
        if plugs is not None:
            self._working[:] = 0.0
            self._shunt_siemens[self._mask(plugs)] += 1 / PLUG_COLLECTOR_OHM
        # Above its breakdown a miswired device conducts all that a shunt across it does not.
        unshunted_siemens = 1 / (self.series_ohm * (1 + self._shunt_siemens * self.series_ohm))
        self._reverse_siemens = unshunted_siemens * (having("miswired") & is_reached)
        self.reverse_siemens = float(self._reverse_siemens.sum())
        """Across the bus, conducting only above the reverse breakdown."""

    def flow(self, device_siemens: Floats, volts: float) -> Flow:
        across_siemens = device_siemens * self._working + self._shunt_siemens
        share_of_bus = self._reached / (1 + across_siemens * self.series_ohm)
        siemens = across_siemens * share_of_bus
        amps = siemens * volts
        if (is_clamped := amps * self.sense_ohm > self.clamp_v).any():
            # The clamp holds its voltage, and the rest of the bus is across the device and its limiter.
            ahead_ohm = self.series_ohm - self.sense_ohm
            clamped_share = (1 - self.clamp_v / volts) / (1 + across_siemens * ahead_ohm)
            share_of_bus = np.where(is_clamped, clamped_share, share_of_bus)
            siemens = across_siemens * share_of_bus
            amps = siemens * volts
        if self.reverse_siemens:
            amps += self._reverse_siemens * max(0.0, volts - REVERSE_BREAKDOWN_V)
        return Flow(share_of_bus * self._working, siemens, amps)

    def insulation_siemens(self, board_c: Floats) -> Floats:
        doublings = (self._spec.temperature_c - board_c) / _INSULATION_DOUBLES_K
        return np.asarray(1 / (self._spec.world.insulation_ohm * np.exp2(doublings) + self.sense_ohm))

    def _mask(self, positions: Iterable[int]) -> NDArray[np.bool_]:
        mask = np.zeros(self._count, dtype=bool)
        mask[[position - 1 for position in positions]] = True
        return mask

"""What the pulser's two sources meet at the selected position."""

from dataclasses import dataclass

from simulators.circuit import REVERSE_BREAKDOWN_V
from simulators.lot import REFERENCE_A, SCATTER_MV
from simulators.spec import PLUG_BASE_OHM, PLUG_COLLECTOR_OHM
from simulators.world import World

_SHORT_OHM = 0.004
_LEAD_OHM = 0.09  # 3 m of 0.75 mm² and a relay contact
_REVERSE_GAIN = 0.4
_BASE_KNEE_V, _BASE_OHM = 0.75, 0.1
_DRIFT_S = 240 * 3600.0


@dataclass(frozen=True)
class Operating:
    """Where a current source settles. `limited`: at its voltage limit, short of the current asked for."""

    volts: float
    amps: float
    limited: bool


def _resistive(amps: float, limit_v: float, knee_v: float, ohm: float) -> Operating:
    volts = knee_v + amps * ohm
    if volts <= limit_v:
        return Operating(volts, amps, False)
    return Operating(limit_v, max(0.0, (limit_v - knee_v) / ohm), True)


class Fixture:
    def __init__(self, world: World) -> None:
        self._world = world
        self._noise = world.noise("fixture")
        self._selection = -1
        self._scatter_mv = 0.0

    def base(self, amps: float, limit_v: float) -> Operating:
        if amps <= 0:
            return Operating(0.0, 0.0, False)
        found, loop_ohm = self._position()[1], self._world.spec.world.base_loop_ohm
        if found in ("empty", "reference"):
            return Operating(limit_v, 0.0, True)
        if found == "plug":
            return _resistive(amps, limit_v, 0.0, PLUG_BASE_OHM + loop_ohm)
        return _resistive(amps, limit_v, _BASE_KNEE_V, _BASE_OHM + loop_ohm)

    def collector(self, amps: float, limit_v: float, base_a: float) -> Operating:
        position, defect = self._position()
        if amps <= 0:
            return Operating(0.0, 0.0, False)
        if defect in ("empty", "open"):
            return Operating(limit_v, 0.0, True)
        leads_v = self._leads_v(position, amps, base_a)
        if defect == "short":
            return _resistive(amps, limit_v, 0.0, _SHORT_OHM + leads_v / amps)
        if defect in ("reference", "plug"):
            ohm = PLUG_COLLECTOR_OHM if defect == "plug" else self._world.spec.reference_ohm or 0.0
            return self._read(amps, limit_v, (amps * ohm + leads_v) * 1000)
        if self._world.relays.selecting:  # Otherwise this is a look for a welded contact.
            self._world.referee.read_out(self._world.chamber)
        board = self._world.board
        hours = board.hours()
        gain = _REVERSE_GAIN if defect == "miswired" else float(board.lot.h21e(hours)[position - 1])
        if amps > gain * base_a:
            if defect == "miswired" and limit_v > REVERSE_BREAKDOWN_V:
                return Operating(REVERSE_BREAKDOWN_V, amps, False)
            return Operating(limit_v, gain * base_a, True)
        true_mv = board.lot.u_ce_sat_mv(hours, amps, board.heat.junction_c, amps / base_a)
        return self._read(amps, limit_v, float(true_mv[position - 1]) + leads_v * 1000)

    def _leads_v(self, position: int, collector_a: float, base_a: float) -> float:
        """What two-wire sensing adds: the drops in the collector lead and in the emitter lead."""
        faults = self._world.faults
        fault = faults.latest("two_wire", position) or faults.latest("two_wire")
        return (2 * collector_a + base_a) * (fault.ohm or _LEAD_OHM) if fault else 0.0

    def _read(self, amps: float, limit_v: float, true_mv: float) -> Operating:
        world = self._world
        contact_mv = (self._scatter() + (world.relays.contact_mv or 0.0)) * amps / REFERENCE_A
        gain = 1 + world.spec.world.pulser_drift_pct / 100 * world.now_s / _DRIFT_S
        return _resistive(amps, limit_v, 0.0, gain * (true_mv + contact_mv) / 1000 / amps)

    def _position(self) -> tuple[int, str | None]:
        world = self._world
        if not world.relays.selected or (world.relays.contact_mv is None and len(world.relays.selected) == 1):
            return 0, "empty"
        position = min(world.relays.selected)
        if position > len(world.spec.device_ids):
            return position, "reference"
        if (plugs := world.board.seated_plugs()) is not None:
            return position, "plug" if position in plugs else "empty"
        return position, world.board.defects.get(position)

    def _scatter(self) -> float:
        """It comes from the contacts, so it holds for as long as the relay stays closed."""
        if self._selection != self._world.relays.selections:
            self._selection = self._world.relays.selections
            self._scatter_mv = SCATTER_MV * self._noise.one()
        return self._scatter_mv

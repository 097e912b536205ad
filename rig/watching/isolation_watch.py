"""Checks that each tripped device is isolated, and carries out what `rig.safety.rating_rules` decides.

A relay board reports its coils, so only the current shows that a contact is open.
"""

from rig.safety import rating_rules
from rig.safety.device_rules import Scan, from_the_return_a
from rig.safety.interruptions import require
from rig.safety.rating_rules import MustNotStay, StaysOnBus
from rig.safety.scanners import Scanners
from rig.safety.thresholds import Limits
from rig.safety.wording import amperes
from rig.watching.session import Session


class IsolationWatch:
    """For one stretch of bias."""

    def __init__(self, session: Session, scanners: Scanners) -> None:
        self._session, self._scanners = session, scanners
        self._conducting_since_s: dict[int, float] = {}
        self._reported: set[int] = set()
        """The positions that have been reported as not isolated, and that may not stay on the bus."""
        self._fuse_wait_began_s: dict[int, float] = {}
        """A current that stops and comes back has not blown its fuse, so that wait does not begin again."""

    @property
    def known_to_conduct(self) -> set[int]:
        return self._reported.union(self._session.state.left_on_bus)

    @property
    def is_undecided(self) -> bool:
        """A tripped device still conducts, and has not been allowed to stay on the bus."""
        return bool(self._conducting_since_s)

    @property
    def relay_is_opening(self) -> bool:
        """A device was tripped, and no scan has shown yet whether its relay opened."""
        session = self._session
        waiting = {trip.position for trip in session.state.trips if not trip.isolated}
        waiting.update(self._conducting_since_s)
        return session.station.switch is not None and not waiting <= self.known_to_conduct

    def check(self, scan: Scan, limits: Limits, bus_was_rising: bool) -> None:
        session, from_others_a = self._session, from_the_return_a(scan, limits)
        for trip in list(session.state.trips):
            position, current_a = trip.position, float(scan.currents_a[trip.position - 1])
            is_on_bus = position in session.state.left_on_bus
            above_a = abs(current_a) - limits.harmless_a
            if above_a > 0 and (trip.isolated or above_a < session.fast_floor_a):  # It may be noise.
                current_a = float(self._scanners.read([position], fine=True)[position - 1])
            own_a = max(abs(current_a) - float(from_others_a[position - 1]), 0.0)
            if not rating_rules.is_isolated(own_a, limits, is_on_bus):
                self._note_conducting(position, current_a, scan.age_s, limits.voltage_v)
                continue
            self._conducting_since_s.pop(position, None)
            # On a low bus, even a short draws little.
            is_too_early = (bus_was_rising or is_on_bus) and min(scan.bus_v) < limits.voltage_v / 2
            if not (trip.isolated or is_too_early):
                self._note_isolated(position, current_a)

    def _note_isolated(self, position: int, current_a: float) -> None:
        self._reported.discard(position)
        self._session.mark_tripped_device(position, "isolated")
        device = self._session.device(position)
        message = f"The channel of device {device} reads {amperes(current_a)}, so it counts as isolated."
        self._session.journal.event("isolated", message, device, reading_a=current_a)

    def _note_conducting(self, position: int, current_a: float, age_s: float, bus_v: float) -> None:
        session, settings, device = self._session, self._session.settings, self._session.device(position)
        # The ratings are checked again, because the voltage may be higher now.
        is_on_bus, sense_ohm = position in session.state.left_on_bus, settings.sense_ohms[position - 1]
        if is_on_bus and not rating_rules.exceeded_by_a_short(settings, sense_ohm, bus_v):
            return
        since_s = self._conducting_since_s.setdefault(position, self._fuse_wait_began_s.get(position, age_s))
        conducting_s = age_s - since_s
        match rating_rules.still_conducts(settings, position, device, current_a, conducting_s, bus_v):
            case StaysOnBus(message):
                del self._conducting_since_s[position]
                session.mark_tripped_device(position, "stays")
                session.journal.event(
                    "stuck_relay" if session.station.switch else "left_on_bus", message, device
                )
            case MustNotStay(message, hold):
                self._fuse_wait_began_s[position] = since_s
                if position not in self._reported:
                    self._reported.add(position)
                    session.mark_tripped_device(position, "must_go")
                    session.journal.event("stuck_relay", message, device)
                require(hold)

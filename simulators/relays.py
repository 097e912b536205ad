"""The relays: what their coils were told, when their contacts follow, and the faults that stop them."""

import math
from typing import Literal

from simulators.board import Board
from simulators.faults import Timeline
from simulators.referee import Referee
from simulators.spec import BenchSpec

Relay = Literal["isolate", "select", "permit", "undump"]

RELAY_S = 0.010

_CROSSING_FAULTS = {"isolate": "crossed_relays", "select": "crossed_select"}


class Relays:
    """The board keeps which isolation contacts are closed, since they are a part of its circuit."""

    def __init__(self, spec: BenchSpec, board: Board, faults: Timeline, referee: Referee) -> None:
        self._board, self._faults, self._referee = board, faults, referee
        self._has_switch = "switch" in spec.instruments
        self._release_s = spec.world.relay_release_ms / 1000
        self.selected: set[int] = set()
        self.selections = 0
        self.contact_mv: float | None = 0.0
        """What the last closing of a select relay adds. None if it made no contact."""
        self.selecting: set[int] = set()
        """The select coils that are on."""
        self.permitted = not self._has_switch
        self.dumping = self._has_switch
        self.due_s = math.inf
        """When the next contact moves."""
        self._energised: set[int] = set()
        self._moves: list[tuple[float, Relay, int, bool]] = []

    def energise(self, relay: Relay, position: int, on: bool, coil_s: float) -> None:
        """A coil changes at `coil_s`, and its contact follows."""
        position = self._wired_to_coil(relay, position)
        opens = on == (relay == "undump")
        moves_s = coil_s + (self._release_s if opens else RELAY_S)
        # A contact that has yet to follow the last command follows this one instead.
        self._moves = [move for move in self._moves if move[1:3] != (relay, position) or move[0] < moves_s]
        self._moves.append((moves_s, relay, position, on))
        self._moves.sort(key=lambda move: move[0])
        self.due_s = self._moves[0][0]

    def move_next(self, now_s: float, stress_s: float, bus_v: float) -> None:
        """Move the contact that is due."""
        _, relay, position, on = self._moves.pop(0)
        self.due_s = self._moves[0][0] if self._moves else math.inf
        if relay == "permit":
            self.permitted = on
        elif relay == "undump":
            self.dumping = not on
        elif relay == "select" and on:
            self.selected.add(position)
            self.selecting.add(position)
            self.selections += 1
            bad = self._faults.spend("bad_contact", position)
            self.contact_mv = bad.mv if bad else 0.0
            self._faults.spend("welded_select", position)
            self._faults.spend("stuck_select_pole", position)
            self._referee.selected(position, self.selected, bus_v)
        elif relay == "select":
            self.selecting.discard(position)
            self._release_selects()
        elif on:
            self._referee.connected(position)
            self._energised.add(position)
            self._pull_in(position, now_s, stress_s)
            self._board.rewire(now_s, stress_s)
        else:
            self._referee.isolated(position, position in self._board.defects)
            self._energised.discard(position)
            self._release(position, now_s, stress_s)
            self._board.rewire(now_s, stress_s)

    def lose_power(self) -> None:
        """Every coil goes off. The contacts of the positions open in `follow_faults`."""
        self._moves.clear()
        self.due_s = math.inf
        self._energised.clear()
        self.selecting.clear()
        self.permitted, self.dumping = not self._has_switch, self._has_switch

    def follow_faults(self, now_s: float, stress_s: float) -> None:
        if self._has_switch:
            for position in self._board.closed - self._energised:
                self._release(position, now_s, stress_s)
            for position in self._energised:
                self._pull_in(position, now_s, stress_s)
        self._release_selects()

    def live_poles(self) -> set[int]:
        """The positions on the bus whose select relay has a stuck collector pole."""
        if not self._faults.in_force:
            return set()
        return {at for at in self._board.closed if self._faults.has_acted("stuck_select_pole", at)}

    def stuck_selects(self) -> set[int]:
        """The positions that a select contact connects though its coil is off."""
        return (self.selected - self.selecting) | self.live_poles()

    def _wired_to_coil(self, relay: Relay, position: int) -> int:
        """The position whose relay this position's coil output drives."""
        for fault in (episode.fault for episode in self._faults.active()):
            if fault.kind == _CROSSING_FAULTS.get(relay) and fault.device and fault.other:
                position = {fault.device: fault.other, fault.other: fault.device}.get(position, position)
        return position

    def _pull_in(self, position: int, now_s: float, stress_s: float) -> None:
        if self._faults.has("dead_relay", position):
            self._release(position, now_s, stress_s)
        else:
            self._board.close_contact(position)

    def _release(self, position: int, now_s: float, stress_s: float) -> None:
        if position in self._board.closed and not self._faults.has("stuck_relay", position):
            self._board.open_contact(position, now_s, stress_s)

    def _release_selects(self) -> None:
        self.selected -= {
            position
            for position in self.selected - self.selecting
            if not self._faults.has_acted("welded_select", position)
        }

"""Everything that reaches the control loop from outside: commands, signals and the guardian."""

import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from rig.errors import StorageError
from rig.host.signals import StopRequest
from rig.records import Hold
from rig.safety import release_rules
from rig.safety.guardian_link import GuardianLink
from rig.safety.host_rules import GUARDIAN_LOST
from rig.safety.interruptions import Finishing, Holding, Stopping
from rig.store import commands
from rig.store.commands import Command
from rig.store.publisher import Publisher
from rig.watching.host_watch import HostWatch
from rig.watching.session import Session

_LOOK_EVERY_S = 0.1
_LOOP_TURNS_WITHIN_S = 1.5


@dataclass(frozen=True)
class Table:
    """A manual read-out, by device id."""

    values_v: dict[str, float | None]
    temperature_c: float | None = None
    failed: list[str] = field(default_factory=list)
    command: Command | None = None
    parameters: dict[str, dict[str, float]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    doubts: list[tuple[str, str, str]] = field(default_factory=list)
    """What the tester's file left open: a device (or none), the kind of doubt, and the finding."""


class StandIn(Protocol):
    """Does in a rehearsal what the operator does in a real run."""

    def acknowledges(self, hold: Hold, clear_s: float | None) -> bool:
        """`clear_s` is how long nothing has stood in the way. Raises `Finishing` to give up."""

    def measures(self, waited_s: float) -> Table | None: ...

    def practise(self, what: str, position: int | None, folder: Path) -> str:
        """Do a `commands.Practice`, and say what was done. Raises `ValueError` if it cannot be done."""


class CommandDesk:
    def __init__(
        self,
        session: Session,
        stop: StopRequest,
        publisher: Publisher,
        guardian: GuardianLink | None,
        stand_in: StandIn | None,
    ) -> None:
        self._session, self._publisher = session, publisher
        self._guardian, self._stand_in = guardian, stand_in
        self._stop, self._host = stop, HostWatch(session)
        self._request: Command | None = None
        self._next_look_s = 0.0
        session.station.while_retrying = self.attend
        session.station.show_life = self._show_life
        if guardian:
            session.station.expect_within = guardian.expect_within

    @property
    def has_request(self) -> bool:
        return self._request is not None

    def attend(self) -> None:
        if self._guardian:
            self._guardian.expect_within(_LOOP_TURNS_WITHIN_S)
        if reason := self._stop.reason:
            raise Stopping(reason)
        if time.monotonic() < self._next_look_s:
            return
        self._next_look_s = time.monotonic() + _LOOK_EVERY_S
        session = self._session
        session.journal.keep_alive()
        self._host.check()
        if self._guardian and session.state.phase != "hold" and not self._guardian.is_alive():
            raise Holding(GUARDIAN_LOST)
        if problem := self._publisher.tend():
            session.journal.event("warning", problem)
        for command in commands.take(session.folder):
            self._obey(command)

    def _show_life(self) -> None:
        with suppress(StorageError):  # The next record meets it too, once the bench is safe.
            self._session.journal.keep_alive()

    def restore_guardian(self) -> Hold | None:
        if self._guardian is None or self._guardian.is_alive():
            return None
        if not self._guardian.start():
            return GUARDIAN_LOST
        self._session.journal.event("warning", "A new guardian process is running.")
        return None

    def operator_releases(self, held: Hold, obstacle: Hold | None, clear_s: float | None) -> str:
        """Who lifts the hold, if anyone. A refused resume is never kept: that would arm unannounced."""
        if request := self._take_request("resume"):
            if request.data.get("accept_instruments") and (
                accepted := self._session.station.accept_swapped()
            ):
                message, detail = accepted
                self._session.state.balance = None
                self._session.journal.event(
                    "warning", commands.signed(message, request.operator), "", **detail
                )
                self._request = request  # The next look shows whether anything else stands in the way.
                return ""
            if obstacle is None:
                self._answer(request, "Resuming.")
                return f"{request.operator or 'The operator'} resumed"
            self._answer(request, f"Cannot resume yet. {obstacle.reason}", refused=True)
        if self._stand_in and self._stand_in.acknowledges(held, clear_s):
            return "The simulated operator acknowledged it"
        return ""

    def take_table(self, waited_s: float) -> Table | None:
        if request := self._take_request("table"):
            return Table(**request.data, command=request)
        return self._stand_in.measures(waited_s) if self._stand_in else None

    def confirm_table(self, table: Table) -> None:
        if table.command:
            source = f" from {table.command.text}" if table.command.text else ""
            self._answer(table.command, f"The read-out{source} is stored, and the run goes on.")

    def _take_request(self, action: str) -> Command | None:
        if self._request and self._request.action != action:
            self._refuse_request()
        request, self._request = self._request, None
        return request

    def _refuse_request(self) -> None:
        request, self._request = self._request, None
        if request:
            self._answer(request, "The run has moved on since that command. See `rig status`.", refused=True)

    def _obey(self, command: Command) -> None:
        state = self._session.state
        if command.action == "note":
            text = commands.signed(command.text, command.operator)
            self._session.journal.event("note", text, command_id=command.id, operator=command.operator)
            self._session.journal.commit()
        elif command.action in ("abort", "pause"):
            aborts = command.action == "abort"
            pause = release_rules.pause(commands.halt_reason(aborts, command.text, command.operator))
            # Stored with the answer: whatever happens to this process, no restart may arm the bench now.
            state.hold = replace(state.hold or pause, needs_operator=True)
            self._refuse_request()
            doing = "Aborting" if aborts else "Pausing"
            self._answer(command, f"{doing}. The bench is safe once the bias shows as off.")
            raise Finishing("aborted", pause.reason) if aborts else Holding(pause)
        elif command.action == "publish":
            self._publisher.publish(at_once=True)
            self._answer(command, "The controller is writing the run file again.")
        elif command.action == "practise":
            self._practise(command)
        elif state.phase == "manual_readout" and command.action != "table":
            advice = "Hand it in on the page, or with `rig measure` and --table FILE."
            self._answer(command, f"The run is waiting for the tester's table. {advice}", refused=True)
        elif command.action == "measure":
            self._request_readout(command)
        elif self._request is None and state.phase == (
            "hold" if command.action == "resume" else "manual_readout"
        ):
            self._request = command
        else:
            wanted = "on hold" if command.action == "resume" else "waiting for a table"
            self._answer(command, f"The run is not {wanted}: its phase is {state.phase}.", refused=True)

    def _practise(self, command: Command) -> None:
        if self._stand_in is None:
            self._answer(command, "Only a simulated run can be used for practice.", refused=True)
            return
        try:
            done = self._stand_in.practise(command.text, command.data.get("position"), self._session.folder)
        except (ValueError, OSError) as error:
            self._answer(command, str(error), refused=True)
        else:
            self._answer(command, f"Practice: {done}")

    def _request_readout(self, command: Command) -> None:
        state, has_pulser = self._session.state, self._session.station.pulser is not None
        if command.text not in ("", "cooled", "hot"):
            self._answer(command, "A read-out is either hot or cooled.", refused=True)
        elif command.text == "hot" and not has_pulser:
            self._answer(command, "A hot read-out needs a pulser, and this bench has none.", refused=True)
        else:
            hot = has_pulser and "cooled" not in (command.text, state.requested)
            state.requested = "hot" if hot else "cooled"
            when = "now" if state.phase == "stress" else "as soon as the run allows"
            self._answer(command, f"A {state.requested} read-out starts {when}.")

    def _answer(self, command: Command, message: str, refused: bool = False) -> None:
        journal = self._session.journal
        detail = {"action": command.action, "command_id": command.id, "operator": command.operator}
        journal.event("command", commands.signed(message, command.operator), "", refused=refused, **detail)
        journal.commit()

"""The guardian process: when the controller dies or hangs, it ends it and makes the bench safe.

It is ready before the bias goes on, and touches no instrument while the controller lives.
It stands down only when dismissed or relieved by a successor, and its log says how it left.
"""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from rig.errors import RunError, UsageError
from rig.host.clock import RealClock
from rig.host.detach import start_detached
from rig.host.locks import owning_folder, owning_instruments
from rig.recipe.settings import Settings
from rig.safety.guardian_link import BEAT, BEAT_EVERY_S, SETTINGS_VARIABLE, Ear, last_takeover
from rig.safety.safe_state import Verdict, make_safe
from rig.safety.station import Station, endpoints
from rig.safety.stop_record import record_stop
from rig.store.journal_reader import read_journal

_LOCK_WAIT_S = 1.5
_LINGER_S = 120.0
"""How long a dead controller may keep its locks: on Windows, or stuck in the kernel on a failing disk."""
_BETWEEN_TRIES_S = 0.5
_RESTART_WINDOW_S = 3600.0
_MAX_RESTARTS = 3


def guard(folder: Path, controller_pid: int) -> None:
    with read_journal(folder) as journal:
        config_path = Path(journal.header().config_path)
    settings = Settings.model_validate_json(os.environ.pop(SETTINGS_VARIABLE))
    station = Station(settings, RealClock(), config_path, take_over=True)
    addresses = endpoints(settings, config_path)
    takeover = last_takeover(folder)

    def successor() -> str:
        """A lock that is held proves nothing: it may be the dead controller's, or a mere check's."""
        return "" if (latest := last_takeover(folder)) == takeover else latest

    ear = Ear(sys.stdin.buffer)
    while ear.hears_life:
        with suppress(OSError):
            os.write(sys.stdout.fileno(), BEAT)
        ear.closed.wait(BEAT_EVERY_S)
        ear.count_beat()
    if ear.said_goodbye:
        _log("The guardian exits, because the controller told it to.")
        return

    fate = "died" if ear.closed.is_set() else "hung and was ended"
    if not ear.closed.is_set():  # The open pipe proves that this number is still the controller's.
        with suppress(OSError):
            os.kill(controller_pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    verdict = _secure(station, addresses, fate, successor)
    deadline_s = time.monotonic() + _LINGER_S
    while verdict and not successor():
        with ExitStack() as stack:
            try:
                stack.enter_context(owning_folder(folder))
            except UsageError:
                if time.monotonic() < deadline_s:
                    continue
                _log(
                    "The run's folder is still locked, "
                    "so the guardian exits without a record in the journal or a restart."
                )
                return
            if successor():
                break
            try:
                restart = _record(folder, settings, fate, verdict)
            except (RunError, UsageError) as error:  # A pause may be lost too, so a person must resume.
                _log(str(error))
                restart = False
        _log(
            "Restarting the controller."
            if restart
            else "The guardian exits without restarting the controller."
        )
        if restart:
            start_detached("rig", "resume", folder, "--unattended", stdout=sys.stderr, stderr=sys.stderr)
        return
    _log(f"The guardian exits: the controller {fate}, and another has taken over ({successor()}).")


def _secure(
    station: Station, addresses: list[str], fate: str, successor: Callable[[], str]
) -> Verdict | None:
    """Make the bench safe, with its locks or without. None if a successor is doing so."""
    deadline_s = time.monotonic() + _LINGER_S
    while True:
        with ExitStack() as stack:
            refusal = ""
            try:
                stack.enter_context(owning_instruments(addresses, _LOCK_WAIT_S))
            except (UsageError, OSError):
                refusal = " The instruments were still locked."
            if refusal and successor():
                return None
            verdict = make_safe(station)
            station.close()
        _log(f"The controller {fate}. {verdict}{refusal}")
        # A link may come back, and so may a port that the dead process still holds.
        if not verdict.problems or time.monotonic() > deadline_s:
            return verdict
        time.sleep(_BETWEEN_TRIES_S)  # A controller that is waiting for the locks gets them now.
        if successor():
            return verdict


def _log(message: str) -> None:
    with suppress(OSError):
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        os.write(sys.stderr.fileno(), f"{stamp} {message}\n".encode(errors="replace"))


def _record(folder: Path, settings: Settings, fate: str, verdict: Verdict) -> bool:
    """Tell the journal, and decide on a restart."""
    with read_journal(folder) as reader:
        state, events = reader.state(), reader.events()
    clock = RealClock(state.time_utc, state.computer_ahead_s)
    recent = [event for event in events if clock.utc() - event.time_utc < _RESTART_WINDOW_S]
    restart = (
        settings.recovery.restart_controller
        # A service manager must start the controller itself, or it could not stop it later.
        and not os.environ.get("RIG_SERVICE_RESTARTS")
        and not (state.outcome or state.told_to_stop)
        and sum(event.kind == "guardian" for event in recent) < _MAX_RESTARTS
    )
    message = (
        f"The controller {fate}. {verdict} {'Restarting it.' if restart else 'Go on with `rig resume`.'}"
    )
    record_stop(folder, clock.utc, "guardian", message, verdict, restart=restart)
    return restart


if __name__ == "__main__":
    # A shutdown signals the controller too, and that is when it may need its guardian most.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    guard(Path(sys.argv[1]), int(sys.argv[2]))

"""One driver's use of a line: opening it, bytes out and in, and errors that name their cause."""

from abc import ABC, abstractmethod
from collections.abc import Collection

from drivers.errors import IdentityError, LinkError, OptionError
from drivers.links import symptoms
from drivers.links.address import Gpib, Socket
from drivers.links.line import line_for
from drivers.links.port import Port

_SHOWN_BYTES = 120


class Channel(ABC):
    _modbus = False

    def __init__(self, port: Port, gap_s: float, units: Collection[int]) -> None:
        target = port.target
        if isinstance(target, Socket) and target.modbus_tcp and not self._modbus:
            raise OptionError(
                f"address = {port.address!r}: this instrument does not speak Modbus. "
                f"Write socket://{target.host}:{target.port}."
            )
        if isinstance(target, Gpib) and target.instrument is not None:
            units = [target.instrument]
        self.port = port
        self._line = line_for(port, units)
        self._line.crowded |= bool(port.other_clients)
        self._clock = port.context.clock
        self._now = self._clock.now
        self._gap_s = max(gap_s, port.pause_s)
        self._open = self._stranger = False
        self._buffer = b""
        self._sent = self._heard = b""
        """The last message, and all that has come since but its echo."""
        self._replies = 0
        self._rested_s = float("inf")
        """How long after a reply the last message went out."""
        self._echo_would_show = False
        """No reply can look like the last message."""

    @abstractmethod
    def _lose_step(self) -> None:
        """Replies that are not ours may come."""

    def open(self) -> None:
        with self._line.lock:
            self._open, self._buffer = False, b""
            try:
                self._line.join(self, self.port)
            except OSError as error:
                raise self._error(f"cannot open: {error}", symptoms.why_not_open(self.port, error)) from error
            self._open, self._stranger = True, False
            self._lose_step()

    def close(self) -> None:
        with self._line.lock:
            self._open, self._buffer = False, b""
            self._line.leave(self)

    def stranger(self, reason: str) -> IdentityError:
        """The error to raise for a wrong instrument. Closes the link, so that no command can reach it."""
        self.close()
        self._stranger = True
        return IdentityError(f"{self.port.address}: {reason}. Check the address and the driver's name.")

    def not_connected(self) -> LinkError:
        """The error to raise for a call that needs a `connect` first."""
        return self._error("not connected")

    def _reopen_if_lost(self) -> None:
        if not (self._stranger or (self._open and self._line.wire)):
            self.open()

    def _take_turn(self) -> None:
        if self._line.give_turn(self, self.port):
            self._lose_step()

    def _suspect_other_clients(self) -> None:
        self._line.crowded = self.port.other_clients is not False or self._line.crowded

    def _write(self, data: bytes, probing: bool = False) -> None:
        """A `probing` message is one that no reply can look like, so it shows whether the line echoes."""
        line = self._line
        if not self._open or (wire := line.wire) is None:
            raise self.not_connected()
        if line.speaker is not self:
            self._take_turn()
        if gap_s := self._gap_s:
            if (rested_s := self._now() - line.quiet_since) < gap_s:
                self._clock.sleep(gap_s - rested_s)
            self._rested_s = rested_s if line.answered else float("inf")
        line.answered = False
        self._sent, self._heard, self._echo_would_show = data, b"", probing
        try:
            wire.write(data)
        except OSError as error:
            raise self._lost(error) from error
        if line.echoes:
            self._await_echo()
        if gap_s:
            line.quiet_since = self._now()

    def _await_echo(self) -> None:
        """Without it no reply can be trusted, since a Modbus write is answered with itself."""
        self._echo_would_show = True
        deadline = self._now() + self.port.timeout_s
        while self._echo_would_show and (left_s := deadline - self._now()) > 0 and self._hear(left_s):
            pass
        self._echo_would_show = False

    def _hear(self, timeout_s: float) -> bool:
        """Add what arrives to the buffer, less our own echo. False if nothing came."""
        if not self._open or (wire := self._line.wire) is None:
            raise self.not_connected()
        try:
            if not (data := wire.read(timeout_s)):
                return False
        except OSError as error:
            raise self._lost(error) from error
        self._buffer += data
        self._heard += data
        if self._echo_would_show and self._sent in self._buffer:
            self._buffer = self._buffer.replace(self._sent, b"", 1)
            self._heard = self._heard.rpartition(self._sent)[2]
            self._line.echoes, self._echo_would_show = True, False
        return True

    def _lost(self, error: OSError) -> LinkError:
        self._line.drop()
        self.close()
        if self._heard and not self._replies:
            cause = symptoms.why_garbled(self.port, self._heard, self._modbus, True)
            return self._error(f"connection lost after {self._show(self._heard)}: {error}", cause)
        taken = isinstance(self.port.target, Socket | Gpib) and not self._replies
        cause = "It may take only one client: close any other program that uses it." if taken else ""
        return self._error(f"connection lost: {error}", cause)

    def _garbled(self, request: bytes) -> LinkError:
        cause = symptoms.why_garbled(self.port, self._heard, self._modbus, False)
        return self._error(f"garbled reply {self._show(self._heard)} to {self._show(request)}", cause)

    def _unanswered(self, unit: int, request: bytes) -> LinkError:
        came = self._buffer or self._heard
        what = f"garbled or cut reply {self._show(came)}" if self._buffer else "no reply in time"
        what += f" from unit {unit}" if unit else ""
        what += f" to {self._show(request or self._sent)}"
        if came and not self._buffer:
            what += f", only {self._show(came)}"
        return self._error(what, self._why_unanswered(came, request))

    def _why_unanswered(self, came: bytes, request: bytes) -> str:
        if came:
            return symptoms.why_garbled(self.port, self._heard or came, self._modbus, not self._replies)
        if self._replies:
            return ""
        echo = "Only our own echo came back, so the adapter works. " if self._line.echoes else ""
        return echo + symptoms.why_silent(self.port, self._modbus)

    def _error(self, what: str, cause: str = "") -> LinkError:
        return LinkError(f"{self.port.address or 'no address'}: {what}" + (cause and f". {cause}"))

    def _show(self, data: bytes) -> str:
        """Control characters too: they are often the cause."""
        return ascii(data[:_SHOWN_BYTES].decode("latin-1")) + "..." * (len(data) > _SHOWN_BYTES)

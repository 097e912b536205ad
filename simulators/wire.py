"""The link to one instrument: its timing and its faults."""

import math
from collections import deque
from functools import lru_cache
from threading import RLock
from typing import Protocol

from simulators.instruments.base import Instrument
from simulators.instruments.scpi import ScpiInstrument

LATE_S = 2.5

_BITS_PER_BYTE = 10


class Clock(Protocol):
    def now(self) -> float:
        """Monotonic seconds, real or virtual."""

    def sleep(self, seconds: float) -> None: ...


class Line:
    """Bytes under way. A TCP connection has its own; on a serial port they outlive any client."""

    def __init__(self) -> None:
        self.held = b""
        self.replies: deque[tuple[float, bytes]] = deque()
        self.cut = False

    def clear(self) -> None:
        self.held = b""
        self.replies.clear()


class Port:
    """An instrument's end of its link."""

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.serial = instrument.baud is not None
        self.lines: list[Line] = [Line()] if self.serial else []
        self._world = instrument.world
        self._byte_s = _BITS_PER_BYTE / instrument.baud if instrument.baud else 0.0
        self._clear_byte = instrument.clear_byte if self.serial else None
        self._turnaround_s = instrument.turnaround_s
        self._busy_until_s = 0.0
        # The same few messages come a million times in a run, and splitting depends on the bytes alone.
        self._split = lru_cache(maxsize=1024)(instrument.split)
        spec = instrument.world.spec.instruments.get(instrument.role)
        self._ends_with_cr = bool(
            spec and spec.options.get("terminator") == "CR" and isinstance(instrument, ScpiInstrument)
        )
        """It is set up as the config says."""
        self._noise = instrument.world.noise(f"{instrument.role} link")

    @property
    def dead(self) -> bool:
        faults = self._world.faults
        return faults.has("mains_loss") or faults.has("link_down", self.instrument.role)

    def connect(self) -> Line:
        if self.serial:
            # Opening a serial port discards what has arrived, but not what is still to come.
            replies = self.lines[0].replies
            while replies and replies[0][0] <= self._world.now_s:
                replies.popleft()
        elif self.dead:
            raise ConnectionRefusedError(f"the simulated {self.instrument.role} does not answer")
        else:
            self.lines.append(Line())
        return self.lines[-1]

    def hang_up(self, line: Line) -> None:
        if not self.serial and line in self.lines:
            self.lines.remove(line)
            if self._busy_until_s == math.inf:  # waiting for a trigger that never came
                self._busy_until_s = 0.0

    def cut(self) -> None:
        self._busy_until_s = 0.0
        for line in list(self.lines):
            line.clear()
            line.cut = not self.serial
            self.hang_up(line)

    def receive(self, line: Line, data: bytes) -> None:
        instrument, world, byte_s = self.instrument, self._world, self._byte_s
        faults = world.faults.in_force
        if faults and self.dead:
            return
        if self._ends_with_cr:
            data = data.replace(b"\n", b"").replace(b"\r", b"\n")
        if self._clear_byte and self._clear_byte in data:
            data = data.rpartition(self._clear_byte)[2]
            line.clear()
            self._busy_until_s = 0.0
        messages, line.held = self._split(line.held, data)
        for message in messages:
            instrument.work_s = 0.0
            reply = instrument.handle(message)
            due_s = world.now_s + len(message) * byte_s
            if due_s < self._busy_until_s:
                due_s = self._busy_until_s
            # A long reply is sent while it is being measured.
            work_s, sending_s = instrument.work_s, len(reply) * byte_s
            due_s = due_s + self._turnaround_s + (work_s if work_s > sending_s else sending_s)
            self._busy_until_s = due_s
            if not reply or due_s == math.inf:
                continue
            if self._ends_with_cr:
                reply = reply.rstrip(b"\r\n") + b"\r"
            if faults and ("late_reply", instrument.role) in faults:
                due_s += LATE_S
            if faults and ("garbled_reply", instrument.role) in faults:
                reply = self._garble(reply)
            line.replies.append((max(due_s, line.replies[-1][0]) if line.replies else due_s, reply))

    def _garble(self, reply: bytes) -> bytes:
        """Text has no checksum, so it is never turned into other valid text: no driver could tell."""
        below = self._noise.below
        body = reply if self.instrument.binary else reply.rstrip(b"\r\n")
        ending, place = reply[len(body) :], below(max(1, len(body)))
        match below(4):
            case 0:
                return body[: max(1, place)]
            case 1:
                return bytes(0x80 + below(0x80) for _ in body) + ending
            case 2:
                return body[:place] + bytes([reply[place] ^ 0x80]) + body[place + 1 :] + ending
        return body[:place] + (b"\x00" if reply[place] else b"\xff") + body[place + 1 :] + ending


class Wire:
    """A client's end of a link."""

    def __init__(self, port: Port, clock: Clock, zero_s: float, lock: RLock) -> None:
        self._port = port
        self._world = port.instrument.world
        self._now, self._sleep = clock.now, clock.sleep
        self._zero_s = zero_s
        self._lock = lock
        self._closed = False
        with lock:
            self._world.advance(clock.now() - zero_s)
            self._line = port.connect()

    @property
    def expecting(self) -> bool:
        """A reply is on its way."""
        return bool(self._line.replies)

    def write(self, data: bytes) -> None:
        with self._lock:
            self._world.advance(self._now() - self._zero_s)
            if self._line.cut or self._closed:
                raise self._broken()
            self._port.receive(self._line, data)

    def read(self, timeout_s: float) -> bytes:
        """Whatever has arrived, waiting at most `timeout_s` for the first of it. Empty if nothing came."""
        # A rehearsal comes here millions of times, so the world is moved only when time has passed.
        world, line = self._world, self._line
        replies = line.replies
        now_s = self._now() - self._zero_s
        if not (timeout_s or replies or now_s >= world.due_s or line.cut or self._closed):
            return b""
        with self._lock:
            if now_s > world.now_s:
                world.advance(now_s)
            if line.cut or self._closed:
                raise self._broken()
            until_s = now_s + timeout_s
            if replies and replies[0][0] < until_s:
                until_s = replies[0][0]
        if until_s > now_s:
            self._sleep(until_s - now_s)
        with self._lock:
            now_s = self._now() - self._zero_s
            world.advance(now_s)
            if line.cut or self._closed:
                raise self._broken()
            data = b""
            while replies and (replies[0][0] <= until_s or replies[0][0] <= now_s):
                data += replies.popleft()[1]
        return data

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._port.hang_up(self._line)

    def _broken(self) -> OSError:
        if self._line.cut:
            return ConnectionResetError(f"the simulated {self._port.instrument.role} reset the connection")
        return OSError("the wire is closed")

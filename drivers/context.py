"""What a driver is given besides its address and options."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Monotonic seconds, real or virtual."""

    def sleep(self, seconds: float) -> None: ...


class Wire(Protocol):
    """Bytes to and from one instrument. A broken connection raises `OSError`."""

    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """Whatever has arrived, waiting at most `timeout_s` for the first of it. Empty if nothing came."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Context:
    clock: Clock
    positions: int
    sense_ohm: float
    """0 on a bench without sense resistors. A scanner then reads only thermometers."""
    divider_ratio: float
    """Bus volts per volt at the scanner's input."""
    folder: Path = Path()
    """Where a driver file named in the config is looked for."""
    open_wire: Callable[[str], Wire] | None = None
    """Opens an address in place of pyvisa and pyserial: a simulator in this process, or a replay."""
    trace: Path | None = None
    """A file to which every exchange is appended."""
    spare_positions: int = 0
    """Positions after the last that have a select relay alone, such as the reference resistor's."""
    take_over: bool = False
    """Open a serial port even if another process holds its lock, as the guardian must."""
    lines: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """The links' own: the line at each address, which the drivers of one bench may share."""
    polarity: int = 1
    """The sign of the bias. Only a supply that can set or read its own polarity needs it."""
    has_pulser: bool = True
    """Without a pulser, a switch needs no select relays."""
    before_message: Callable[[], object] = field(default=bool, repr=False, compare=False)
    """Every wire calls it before it sends, which shows that a long call is making progress."""

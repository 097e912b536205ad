"""Where an instrument is, and how to open a wire to it."""

from dataclasses import dataclass
from functools import cached_property, partial

from drivers.context import Context, Wire
from drivers.links.address import Bus, Gpib, Serial, Target, parse, recognise
from drivers.links.trace import open_traced

_PROLOGIX_BAUD = 115200


class _AnnouncingWire:
    def __init__(self, wire: Wire, context: Context) -> None:
        self._wire, self._before_message = wire, context.before_message

    def write(self, data: bytes) -> None:
        self._before_message()
        self._wire.write(data)

    def read(self, timeout_s: float) -> bytes:
        return self._wire.read(timeout_s)

    def close(self) -> None:
        self._wire.close()


@dataclass(frozen=True)
class Port:
    """What a driver's constructor is given: the address, the link's options and the bench's context."""

    address: str
    context: Context
    timeout_s: float = 1.0
    baud: int = 9600
    data_bits: int = 8
    parity: str = "N"
    stop_bits: int = 1
    flow_control: str = "none"
    visa_library: str = "@py"
    terminator: str = "LF"
    role: str = ""
    pause_s: float = 0.0
    other_clients: bool | None = None
    """None leaves it to the kind of line, and to what is heard on it."""
    unit: int | None = None
    """The driver's own option of that name, if it has one."""

    def __post_init__(self) -> None:
        if self.address and self.context.open_wire is None:
            parse(self.address)

    @cached_property
    def target(self) -> Target | None:
        """None for an empty address, or one that only `Context.open_wire` knows."""
        return recognise(self.address)

    def open(self) -> Wire:
        """Raises `OSError`."""
        stand_in = self.context.open_wire
        opener = partial(stand_in, self.address) if stand_in else self._open_hardware
        trace = self.context.trace
        wire = opener() if trace is None else open_traced(opener, self.address, trace, self.context.clock)
        return _AnnouncingWire(wire, self.context)

    def _open_hardware(self) -> Wire:
        if not self.address:
            raise OSError("fill in the instrument's address in the config")
        target, settings = parse(self.address), self
        if isinstance(target, Gpib):  # The driver's serial settings are for its instrument's own RS-232 port.
            target, settings = target.adapter, Port("", self.context, self.timeout_s, _PROLOGIX_BAUD)
        # Imported here, since pyvisa takes longer to load than the rest of a safe shutdown.
        if isinstance(target, Serial):
            from drivers.links.serial_wire import SerialWire

            return SerialWire(
                target.name,
                settings.timeout_s,
                settings.baud,
                settings.data_bits,
                settings.parity,
                settings.stop_bits,
                settings.flow_control,
                self.context.take_over,
            )
        from drivers.links.visa_wire import BusWire, SocketWire

        if isinstance(target, Bus):
            return BusWire(target.resource, self.visa_library, self.timeout_s)
        return SocketWire(target.host, target.port, self.timeout_s)

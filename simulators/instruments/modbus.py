"""Modbus RTU from the server's side: framing, CRC and the register functions."""

import struct
from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache

from simulators.instruments.base import Instrument, Options
from simulators.world import World

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3

_LONGEST_FRAME = 256

two_words: Callable[[bytes], tuple[int, int]] = struct.Struct(">HH").unpack_from


class ModbusError(Exception):
    """Its argument is the exception code to answer with."""


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


@lru_cache(maxsize=4096)
def framed(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return body + crc.to_bytes(2, "little")


def _request_at_start(data: bytes) -> bytes:
    """The whole, intact request with which the data begin, if any."""
    if len(data) < 4:
        return b""
    if 1 <= data[1] <= 6:
        length = 8
    elif data[1] in (15, 16):
        length = 9 + data[6] if len(data) > 6 else 9
    else:
        length = len(data)
    return data[:length] if len(data) >= length and framed(data[: length - 2]) == data[:length] else b""


class ModbusInstrument(Instrument):
    binary = True
    turnaround_s = 0.005

    def __init__(self, world: World, role: str, options: Options) -> None:
        super().__init__(world, role, int(options.get("baud") or 9600))

    @abstractmethod
    def serve(self, unit: int, function: int, data: bytes) -> bytes | None:
        """The reply's data, or None for silence."""

    def split(self, held: bytes, new: bytes) -> tuple[list[bytes], bytes]:
        # A real server finds frames by the silence between them. A pseudo-terminal keeps no timing, so here
        # whatever stands before an intact frame is dropped, with the same effect.
        data, frames, start = held + new, [], 0
        while start < len(data):
            if frame := _request_at_start(data[start : start + _LONGEST_FRAME]):
                frames.append(frame)
                data, start = data[start + len(frame) :], 0
            else:
                start += 1
        return frames, data[-_LONGEST_FRAME:]

    def handle(self, message: bytes) -> bytes:
        try:
            data = self.serve(message[0], message[1], message[2:-2])
        except ModbusError as error:
            return framed(bytes([message[0], message[1] | 0x80, error.args[0]]))
        return b"" if data is None else framed(message[:2] + data)


class RegisterInstrument(ModbusInstrument):
    """One unit with signed 16-bit registers."""

    block_limit = 125

    def __init__(self, world: World, role: str, options: Options) -> None:
        super().__init__(world, role, options)
        self._unit = int(options.get("unit", 1))

    def read_register(self, address: int) -> int | None:
        """None where there is no register."""
        return None

    def write_register(self, address: int, value: int, in_block: bool) -> None:
        raise ModbusError(ILLEGAL_ADDRESS)

    def unsupported(self) -> bytes | None:
        raise ModbusError(ILLEGAL_FUNCTION)

    def serve(self, unit: int, function: int, data: bytes) -> bytes | None:
        if unit != self._unit:
            return None
        if function not in (3, 4, 6, 16):
            return self.unsupported()
        address, count = two_words(data)
        if function == 6:
            self.write_register(address, int.from_bytes(data[2:], signed=True), in_block=False)
            return data
        if not 1 <= count <= self.block_limit or (function == 16 and data[4] != 2 * count):
            raise ModbusError(ILLEGAL_VALUE)
        if function == 16:
            for offset, value in enumerate(struct.unpack(f">{count}h", data[5:])):
                self.write_register(address + offset, value, in_block=True)
            return data[:4]
        values = [self.read_register(address + offset) for offset in range(count)]
        if values[0] is None:
            raise ModbusError(ILLEGAL_ADDRESS)
        return struct.pack(f">B{count}H", 2 * count, *(0x8000 if v is None else v & 0xFFFF for v in values))

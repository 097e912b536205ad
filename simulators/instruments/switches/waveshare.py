"""Waveshare relay boards on one RS-485 line: isolating relays, select relays and the control board."""

import math
from functools import lru_cache
from typing import Literal

from simulators.instruments.base import Options
from simulators.instruments.modbus import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    ModbusError,
    ModbusInstrument,
    two_words,
)
from simulators.relays import Relay
from simulators.world import World

_FIRST_ISOLATING, _FIRST_SELECTING, _CONTROL = 1, 11, 21
_COILS, _CONTROL_COILS = 32, 8
_ALL_COILS = 0x00FF
_ON, _OFF, _TOGGLE = 0xFF00, 0x0000, 0x5500
_INPUT_MODES, _ADDRESS, _VERSION = 0x1000, 0x4000, 0x8000
_CONTROL_RELAYS: dict[int, Relay] = {0: "permit", 1: "undump"}


def _require_within(address: int, count: int, size: int) -> None:
    if count < 1 or address + count > size:
        raise ModbusError(ILLEGAL_ADDRESS)


@lru_cache(maxsize=1024)
def _bits(bits: int, size: int, request: bytes, order: Literal["big", "little"]) -> bytes:
    address, count = two_words(request)
    _require_within(address, count, size)
    length = (count + 7) // 8
    return bytes([length]) + (bits >> address & (1 << count) - 1).to_bytes(length, order)


class Waveshare(ModbusInstrument):
    turnaround_s = 0.003

    def __init__(self, world: World, role: str, options: Options) -> None:
        super().__init__(world, role, options)
        self._positions = len(world.spec.device_ids)
        self._selectable = self._positions + (world.spec.reference_ohm is not None)
        if self._selectable > 10 * _COILS:
            raise ValueError(f"The simulated relay boards hold 320 positions, not {self._selectable}.")
        old = self.has_firmware("high_byte_first") or options.get("coil_order") == "high_byte_first"
        self._order: Literal["big", "little"] = "big" if old else "little"
        self._request_s = 80 / (self.baud or 9600)

    def power_up(self) -> None:
        banks = (_FIRST_ISOLATING, self._positions), (_FIRST_SELECTING, self._selectable)
        units = [first + board for first, relays in banks for board in range(math.ceil(relays / _COILS))]
        self._coils = dict.fromkeys([*units, _CONTROL], 0)
        self._input_modes = [0] * _CONTROL_COILS

    def serve(self, unit: int, function: int, data: bytes) -> bytes | None:
        if unit not in self._coils:
            return None
        size = _CONTROL_COILS if unit == _CONTROL else _COILS
        if function == 1:
            return _bits(self._coils[unit], size, data, self._order)
        if function == 2 and unit == _CONTROL:
            return _bits(not self.world.faults.has("door"), size, data, self._order)
        if function not in (3, 5, 6, 15):
            raise ModbusError(ILLEGAL_FUNCTION)
        address, value = two_words(data)
        if function == 3:
            words = [self._register(unit, address + offset) for offset in range(value)]
            return bytes([2 * value]) + b"".join(word.to_bytes(2) for word in words)
        if function == 6:
            if unit != _CONTROL or not 0 <= address - _INPUT_MODES < size:
                raise ModbusError(ILLEGAL_ADDRESS)
            self._input_modes[address - _INPUT_MODES] = value
            return data
        if function == 5:
            self._write_coil(unit, address, value, size)
            return data
        _require_within(address, value, size)
        bits = int.from_bytes(data[5:], self._order)
        for offset in range(value):
            self._set(unit, address + offset, bool(bits >> offset & 1))
        return data[:4]

    def _register(self, unit: int, address: int) -> int:
        if address == _ADDRESS:
            return unit
        if address == _VERSION:
            # The boards have no serial number, so another one shows only by its firmware.
            return self.serial_number(200)
        if unit == _CONTROL and 0 <= address - _INPUT_MODES < _CONTROL_COILS:
            return self._input_modes[address - _INPUT_MODES]
        raise ModbusError(ILLEGAL_ADDRESS)

    def _write_coil(self, unit: int, address: int, value: int, size: int) -> None:
        if address != _ALL_COILS and address >= size:
            raise ModbusError(ILLEGAL_ADDRESS)
        if value not in (_ON, _OFF, _TOGGLE):
            raise ModbusError(ILLEGAL_VALUE)
        for coil in range(size) if address == _ALL_COILS else [address]:
            self._set(unit, coil, not self._coils[unit] >> coil & 1 if value == _TOGGLE else value == _ON)

    def _set(self, unit: int, coil: int, on: bool) -> None:
        if bool(self._coils[unit] >> coil & 1) == on:
            return
        self._coils[unit] ^= 1 << coil
        if unit == _CONTROL:
            if coil in _CONTROL_RELAYS:
                self.world.energise(_CONTROL_RELAYS[coil], 0, on, self._request_s)
            return
        selecting = unit >= _FIRST_SELECTING
        position = (unit - (_FIRST_SELECTING if selecting else _FIRST_ISOLATING)) * _COILS + coil + 1
        if position <= (self._selectable if selecting else self._positions):
            self.world.energise("select" if selecting else "isolate", position, on, self._request_s)

"""Eurotherm 2400 and 3200 temperature controllers, on Modbus RTU."""

from functools import partial

from drivers.errors import SettingError
from drivers.links.modbus import ModbusLink
from drivers.links.port import Port
from drivers.options import ModbusUnit
from drivers.ovens.heater_off import HeaterOff
from drivers.ovens.idle_setpoint import MILD_C
from drivers.roles import Identity, OvenReading
from drivers.steps import try_each

TEMPERATURE, TARGET_SETPOINT = 1, 2
RATE_LIMIT = 35
STATUS = 75
VERSION = 107
SETPOINT_HIGH, SETPOINT_LOW = 111, 112
IDENT = 122
MODE = 199  # Any value but RUN and STANDBY can damage the configuration.
MANUAL = 273
REMOTE_SETPOINT = 276
TEMPERATURE_UNIT = 516
DECIMALS = 525
RAMP_UNIT = 531
INTEGER_COMMS = 12550  # 2400 only

RUN, STANDBY = 0, 1
IN_MANUAL, SENSOR_BREAK, OUT_OF_RANGE = 1 << 4, 1 << 5, 1 << 10
MINUTES_PER_RAMP_UNIT = {"2400": (1 / 60, 1, 60), "3200": (1, 60, 1 / 60)}


class Eurotherm:
    def __init__(self, port: Port, *, unit: ModbusUnit = 1) -> None:
        self._link = ModbusLink(port, fence=(TEMPERATURE, 3), units=[unit])
        self._address, self._unit = port.address, unit
        self._off = HeaterOff(port.address, port.context.clock)
        self._counts_per_c = 0
        self._counts_per_c_per_min = 0.0

    def connect(self) -> Identity:
        self._counts_per_c = 0
        self._link.open()
        self._link.greet(self._unit)
        try:
            ident, version, degrees, decimals, ramp_unit = (
                self._read(register) & 0xFFFF
                for register in (IDENT, VERSION, TEMPERATURE_UNIT, DECIMALS, RAMP_UNIT)
            )
        except SettingError as error:
            raise self._link.stranger(f"unit {self._unit} lacks a Eurotherm's registers") from error
        series = "2400" if ident >> 8 == 0x24 else "3200"
        if ident in (0, 0x8000) or ident >> 8 == 0x22 or decimals > 2 or ramp_unit > 2:
            raise self._link.stranger(
                f"unit {self._unit} is not a Eurotherm 2400 or 3200 (ident {ident:04X})"
            )
        if degrees != 0:
            raise SettingError(f"{self._address}: the controller is not in °C. Change its display units.")
        if series == "2400" and self._read(INTEGER_COMMS):
            decimals = 0
        self._counts_per_c = 10**decimals
        rate_counts = self._counts_per_c if series == "2400" else 10
        self._counts_per_c_per_min = rate_counts * MINUTES_PER_RAMP_UNIT[series][ramp_unit]
        return Identity(f"Eurotherm {series} ({ident:04X})", firmware=f"{version:04X}")

    def close(self) -> None:
        self._link.close()

    def require_setpoint(self, setpoint_c: float, ramp_c_per_min: float) -> None:
        """Raise `SettingError` if `heat_to` would refuse these. Writes nothing."""
        scale = self._scale()
        high, low = self._link.read_block(self._unit, SETPOINT_HIGH, 2)
        if not low <= setpoint_c * scale <= high:
            raise SettingError(
                f"{self._address}: {setpoint_c:g} °C is outside the controller's setpoint limits, "
                f"{low / scale:g} to {high / scale:g} °C."
            )
        rate = ramp_c_per_min * self._counts_per_c_per_min
        if not (rate == 0 or 0.5 < rate < 0x7FFF):  # A rate rounded to 0 would mean no ramp at all.
            raise SettingError(
                f"{self._address}: the controller cannot hold a ramp of {ramp_c_per_min:g} °C/min. "
                "Change its ramp unit or its decimal places."
            )

    def heat_to(self, setpoint_c: float, ramp_c_per_min: float) -> None:
        self.require_setpoint(setpoint_c, ramp_c_per_min)
        self._off.heating_again()
        self._link.set(self._unit, RATE_LIMIT, round(ramp_c_per_min * self._counts_per_c_per_min))
        self._use_local_setpoint()
        self._link.set(self._unit, TARGET_SETPOINT, round(setpoint_c * self._scale()))
        if self._read(STATUS) & IN_MANUAL:
            self._link.set(self._unit, MANUAL, 0)
        self._link.set(self._unit, MODE, RUN)

    def stop(self) -> None:
        try_each(self._stand_by, self._lower_setpoint)

    def read(self) -> OvenReading:
        scale = self._scale()
        temperature, setpoint = self._link.read_block(self._unit, TEMPERATURE, 2)
        status = self._read(STATUS)
        # The status is read later, so the sensor may be back while the value still marks it as broken.
        broken = status & (SENSOR_BREAK | OUT_OF_RANGE) or temperature in (-0x8000, 0x7FFF)
        return OvenReading(
            temperature_c=None if broken else temperature / scale,
            setpoint_c=setpoint / scale,
            heating=self._read(MODE) == RUN and not status & IN_MANUAL,
        )

    def _stand_by(self) -> None:
        write = partial(self._link.write, self._unit, MODE, STANDBY, urgent=True)
        self._off.ensure("its mode", partial(self._read, MODE), lambda mode: mode == STANDBY, write)

    def _lower_setpoint(self) -> None:
        if (low := self._read(SETPOINT_LOW)) < 0:  # It may cool, and would freeze if it ran again.
            low = round(MILD_C * self._counts_per_c)
        write = partial(self._link.write, self._unit, TARGET_SETPOINT, low)
        self._off.ensure(
            "its setpoint", partial(self._read, TARGET_SETPOINT), lambda found: found <= low, write
        )

    def _use_local_setpoint(self) -> None:
        try:
            if not self._read(REMOTE_SETPOINT):
                return
            self._link.write(self._unit, REMOTE_SETPOINT, 0)
        except SettingError:
            return  # Without a remote setpoint, its register holds anything and refuses writes.
        if self._read(REMOTE_SETPOINT):
            raise SettingError(f"{self._address}: the controller stays on its remote setpoint")

    def _read(self, register: int) -> int:
        return self._link.read(self._unit, register)

    def _scale(self) -> int:
        if not self._counts_per_c:
            raise self._link.not_connected()
        return self._counts_per_c

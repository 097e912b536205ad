"""TDK-Lambda Genesys+ supply, in SCPI, on LAN (port 8003) or a serial line."""

import re
from typing import ClassVar

from drivers.errors import SettingError
from drivers.links.port import Port
from drivers.links.scpi import NUMBER, ScpiLink, fields, flag, number
from drivers.options import TdkAddress
from drivers.roles import BiasLimits, Identity, SupplyReading, SupplyTrip
from drivers.supplies.joined_queries import JoinedQueries
from drivers.supplies.supply_rating import Rating, trips

MODEL = re.compile(r"^G(?!EN)[A-Z]*(\d+)-(\d+(?:\.\d+)?).*", re.IGNORECASE)
FAULT_BITS: dict[int, SupplyTrip | None] = {
    1: "mains",
    2: "over_temperature",
    3: "over_current",  # foldback
    4: "over_voltage",
    5: "interlock",  # shut-off input
    6: None,  # switched off at the panel
    7: "interlock",
    8: "interlock",  # enable input
    15: "watchdog",
}
POLL = {
    "MEAS:VOLT?": f"({NUMBER})",
    "MEAS:CURR?": f"({NUMBER})",
    "STAT:QUES:COND?": r"\+?(\d{1,5})",
    "OUTP:MODE?": "(CV|CC|CP|OFF)",
}
# Shutdowns share the error queue with refusals. The fault register tells of them.
SHUTDOWN = re.compile(r"\+?(32[0-7]|342),")


class GenesysPlus:
    port_defaults: ClassVar = {"terminator": "CRLF"}  # suits both editions of the manual

    def __init__(self, port: Port, *, unit: TdkAddress = 6) -> None:
        self._link = ScpiLink(port, gap_s=0.005, select=f"INST:NSEL {unit}")
        self._rating: Rating | None = None
        self._poll = JoinedQueries(self._link, POLL, _reading)

    def connect(self) -> Identity:
        identity = self._link.connect(MODEL.pattern)
        self._rating = Rating(self._link.port.address, *map(float, fields(MODEL, identity.model)))
        self._poll.reconnected()
        self._link.send("SYST:ERR:ENAB")  # The error queue stays empty until then.
        # A unit that has been reset does not report an open door. One that is on may be in other use.
        if not self._link.query("OUTP?", flag):
            self._link.send("OUTP:ILC 1")
        self._link.drain_errors()
        return identity

    def close(self) -> None:
        self._link.close()

    def require_limits(self, limits: BiasLimits) -> None:
        """Raise `SettingError` if `apply` would be refused. Sends nothing."""
        if self._rating is None:
            raise self._link.not_connected()
        self._rating.require_within(limits)
        self._rating.require_over_voltage(limits, 1.05 * limits.voltage_v, 1.1025)

    def apply(self, limits: BiasLimits) -> None:
        if self._rating is None:
            raise self._link.not_connected()
        self._rating.require_within(limits)
        self.switch(False)
        self._configure(
            "SYST:ERR:ENAB",
            # Each of the three voltages bounds the next, so the old ones go out of the way first.
            "VOLT:PROT:LOW 0",
            "VOLT 0",
            f"VOLT:PROT:LEV {limits.over_voltage_v:.1f}",
            f"VOLT {limits.voltage_v:.2f}",
            f"CURR {limits.current_a:.4f}",
            "OUTP:PON 0",
            "OUTP:ILC 1",
        )
        self._rating.require_same(limits, self.limits())
        self._link.expect("OUTP:PON?", False)
        self._link.expect("OUTP:ILC?", True)

    def limits(self) -> BiasLimits:
        return BiasLimits(
            *(self._link.query(query, number) for query in ("VOLT?", "VOLT:PROT:LEV?", "CURR?"))
        )

    def arm_watchdog(self, timeout_s: float) -> bool:
        if timeout_s and not 1 <= timeout_s <= 3600:
            raise SettingError(
                f"{self._link.port.address}: the watchdog takes 1 to 3600 s, not {timeout_s:g}."
            )
        seconds = int(timeout_s)
        self._link.drain_errors()
        self._link.send(f"SYST:COMM:WATCH:TIM {seconds}" if seconds else "SYST:COMM:WATCH:STAT 0")
        if any(error.startswith("-1") for error in self._link.drain_errors()):
            return False  # Older firmware does not know the command.
        if seconds:
            self._configure("SYST:COMM:WATCH:STAT 1")
            self._link.expect("SYST:COMM:WATCH:TIM?", seconds)
        self._link.expect("SYST:COMM:WATCH:STAT?", bool(seconds))
        return True

    def clear_trips(self) -> None:
        self.switch(False)
        self._configure("OUTP:PROT:CLE")
        self.switch(False)  # In auto-restart mode, clearing brings the output back.

    def switch(self, on: bool) -> None:
        if on:
            self._configure("OUTP 1")
        else:
            self._link.send("OUTP 0", urgent=True)
        self._link.expect("OUTP?", on)

    def read(self) -> SupplyReading:
        return self._poll.ask()

    def _configure(self, *commands: str) -> None:
        self._link.configure(*commands, events=SHUTDOWN)


def _reading(voltage: str, current: str, faults: str, mode: str) -> SupplyReading:
    return SupplyReading(
        mode != "OFF", float(voltage), float(current), mode in ("CC", "CP"), trips(int(faults), FAULT_BITS)
    )

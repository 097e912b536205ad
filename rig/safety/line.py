"""How a call to one instrument survives a brief fault of its link."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, TypeVar

from drivers import Identity, IdentityError, Instrument, InstrumentError, LinkError
from rig.records import Hold
from rig.safety.bench_rules import DOOR_OPEN
from rig.safety.holds import hold
from rig.safety.interruptions import Holding

if TYPE_CHECKING:
    from rig.safety.station import Station

_RETRY_PAUSE_S = 0.5
_TIMEOUTS_IN_A_CALL = 6
"""A call is over, or sends its next message, within this many of its link's timeouts."""
_LONGEST_CALL_S = 300.0
"""A call that keeps sending for longer than this is taken for a hang too."""
_SLOW_CALL_S = 0.5

_Driver = TypeVar("_Driver", bound=Instrument)
_Result = TypeVar("_Result")


class Line(Generic[_Driver]):
    """One instrument."""

    def __init__(self, station: "Station", role: str, driver: _Driver, timeout_s: float) -> None:
        self._station, self.role, self.driver = station, role, driver
        self._longest_silence_s = _TIMEOUTS_IN_A_CALL * max(timeout_s, 1.0)
        self.identity: Identity | None = None
        """None while not connected."""
        self.last_call_s = self._began_s = 0.0

    def once(self, action: Callable[[_Driver], _Result], connect: bool = True) -> _Result:
        """One try, connecting first if need be. Raises `InstrumentError`."""
        station = self._station
        station.expect_within(self._longest_silence_s)
        station.last_called, self._began_s = self, station.clock.now()
        try:
            if connect and self.identity is None:
                station.connects += 1
                self.identity = self.driver.connect()
            return action(self.driver)
        except InstrumentError:
            self.identity = None
            raise
        except Exception as error:  # A lab's own driver may break the rules; the bench must not suffer.
            self.identity = None
            raise InstrumentError(f"its driver raised {error!r}") from error
        finally:
            self.last_call_s = station.clock.now()

    def call(self, action: Callable[[_Driver], _Result]) -> _Result:
        """Try again for as long as `watch.ride_out_s`, then hold. Never for a command that re-arms."""
        station = self._station
        started_s, first_error = station.clock.now(), None
        while True:
            station.feed_watchdog(self)
            reconnecting = self.identity is None
            try:
                result = self.once(action)
            except InstrumentError as error:
                if station.clock.now() - started_s >= station.settings.watch.ride_out_s:
                    raise Holding(self.fault(error)) from error
                first_error = first_error or error
                station.while_retrying()
                if self is not station.switch:
                    station.glance_at_door()
                if station.door_was_open():
                    raise Holding(DOOR_OPEN) from error
                station.clock.sleep(_RETRY_PAUSE_S)
                continue
            if reconnecting and (swap := station.swapped()):
                raise Holding(swap)
            if first_error:
                station.rode_out(self.role, first_error, station.clock.now() - started_s)
            self.note_progress()
            return result

    def note_progress(self) -> None:
        """On a slow line, setting up many channels or relays takes long. That is no hang."""
        if _SLOW_CALL_S < self._station.clock.now() - self._began_s < _LONGEST_CALL_S:
            self._station.expect_within(self._longest_silence_s)
            self._station.show_life()

    def fault(self, error: InstrumentError) -> Hold:
        if isinstance(error, IdentityError):
            return hold(
                "wrong_instrument", f"Another instrument answers in place of the {self.role}: {error}"
            )
        if isinstance(error, LinkError):
            return hold("link", f"The {self.role} does not answer: {error}")
        return hold("instrument", f"The {self.role} failed: {error}")

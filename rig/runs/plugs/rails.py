"""Looks for stuck and crossed select relays on the pulser's rails, with the bus below the safe voltage."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import methodcaller

from rig.runs.plugs.low_bias import LowBias
from rig.runs.plugs.positions import plug_v
from rig.runs.plugs.report import PlugReport, PositionFault
from rig.safety.wording import positions_text
from rig.steps.pulsing import Pulsing

_RAILS = ("force", "sense")
_QUIET_READINGS = 5
_ABOVE_NOISE = 3.0
_LIVE_SHARE = 0.3
"""A rail is live above this share of the voltage on a plug."""


@dataclass(frozen=True)
class _Selected:
    """What the rails read with one position selected, and the least that its plug must have given them."""

    rails_v: list[float]
    least_v: float

    def is_live(self, rail: int) -> bool:
        return self.rails_v[rail] > _LIVE_SHARE * self.least_v

    @property
    def is_clearly_live(self) -> bool:
        """Wrong resistors may leave a plug so little voltage that its stuck pole would not show."""
        return min(self.rails_v) > (1 - _LIVE_SHARE) * self.least_v


class Rails:
    def __init__(self, bias: LowBias, volts: float, report: PlugReport) -> None:
        """The bus must be discharged, and each select relay must have closed and opened before."""
        self._bias, self._volts, self._report = bias, volts, report
        self._positions = sorted(bias.station.settings.devices.stressed)
        self._noise_v = _ABOVE_NOISE * max(max(self._read()) for _ in range(_QUIET_READINGS))
        self._plug_v = min(plug_v(bias.position(position), volts) for position in self._positions)
        self._live_v = max(_LIVE_SHARE * self._plug_v, self._noise_v)
        self._selected: dict[int, _Selected] = {}

    def find_stuck_poles(self) -> bool:
        """True if both rails read nothing with every position on the bus."""
        report = self._report
        if self._live_v > (1 - _LIVE_SHARE) * self._plug_v:
            report.unchecked.append(
                f"A select relay with one stuck pole: it would put {self._plug_v:.2f} V on a rail, and the "
                f"rails cannot be read below {self._noise_v:.2f} V."
            )
            return False
        found_v = self._with_connected(self._positions)
        text = (
            f"With every select relay off, the rails read {found_v[0]:.2f} V and {found_v[1]:.2f} V. "
            f"The limit is {self._live_v:.2f} V."
        )
        live_rails = [rail for rail, rail_v in enumerate(found_v) if rail_v > self._live_v]
        for rail in live_rails:
            if self._with_connected([])[rail] > self._live_v:
                text += (
                    f" The {_RAILS[rail]} rail stays live with every isolating relay off, so the position "
                    "cannot be named. Fix any stuck isolating relay, look for a bridge from the bus to the "
                    "rail, and check again."
                )
            else:
                self._search(rail, self._positions)
        report.add("select poles", not live_rails, text)
        return not live_rails

    def prove_dividers(self, pulsing: Pulsing) -> bool:
        """A broken divider would pass for a dead rail, so each rail must be seen live.

        Every position is tried, which also shows whether its two relays lead to the same socket.
        True if a stuck pole would have shown at every position.
        """
        report = self._report
        tried = {position: self._when_selected(position, pulsing) for position in self._positions}
        pulsing.finish()
        self._selected = {position: found for position, found in tried.items() if found is not None}
        if untried := tried.keys() - self._selected.keys():
            report.unchecked.append(
                f"Whether the select relay leads to the right socket, at {positions_text(untried)}: the bus "
                "falls too fast to give the rails a voltage."
            )
        if not self._selected:
            report.unchecked.append("The rails' dividers, which were never given a voltage.")
            return False
        dead_rails = [
            name
            for rail, name in enumerate(_RAILS)
            if not any(found.is_live(rail) for found in self._selected.values())
        ]
        text = "Both rails follow a position that is selected."
        if dead_rails:
            text = (
                f"No selected position gave a reading on the {' rail or the '.join(dead_rails)} rail. A "
                "divider or its wire may be open, or the pulser may hold the rails at 0 V while it is off. "
                "A stuck pole would then not be seen. Check the dividers, the pulser's output-off state, "
                "and the meter's rail_channels."
            )
            self._selected = {}
            report.unchecked.append("Stuck poles and crossed select relays: fix the rails' dividers first.")
        report.add("rail dividers", not dead_rails, text)
        return not (dead_rails or untried) and all(found.is_clearly_live for found in self._selected.values())

    def blame_crossed_selects(self) -> None:
        """Only once the currents are judged: a position with another fault may give the rails nothing."""
        for position, found in self._selected.items():
            if position not in self._report.positions_with() and not (found.is_live(0) or found.is_live(1)):
                measured = (
                    f"With it alone on the bus and selected, the pulser's rails read "
                    f"{max(found.rails_v):.2f} V, and should read at least {found.least_v:.2f} V."
                )
                self._report.blame(PositionFault(position, "crossed", measured))

    def _when_selected(self, position: int, pulsing: Pulsing) -> _Selected | None:
        """The output is never on with a position selected. The charge left on the bus gives the voltage.

        None if too little of it was left.
        """
        bias = self._bias
        pulsing.prove_clear()
        bias.secure()  # That also opens the pulser's output, which its last pulse left holding 0 V.
        bias.connect({position})
        bias.turn_on(self._volts)
        bias.turn_off(dump=False)
        with pulsing.at(position):
            rails_v = self._read()
            least_v = plug_v(bias.position(position), bias.bus_v())  # The bus has fallen further meanwhile.
        return _Selected(rails_v, least_v) if _LIVE_SHARE * least_v > self._noise_v else None

    def _search(self, rail: int, positions: Sequence[int]) -> None:
        """Halves the positions until one is left. Both halves are tried, since several may be stuck."""
        rail_v = self._with_connected(positions)[rail]
        if rail_v <= self._live_v:
            return
        if len(positions) == 1:
            measured = f"With it alone on the bus, the pulser's {_RAILS[rail]} rail reads {rail_v:.2f} V."
            self._report.blame(PositionFault(positions[0], "pole", measured))
            return
        middle = len(positions) // 2
        self._search(rail, positions[:middle])
        self._search(rail, positions[middle:])

    def _with_connected(self, positions: Sequence[int]) -> list[float]:
        self._bias.connect(set(positions))
        self._bias.turn_on(self._volts)
        found_v = self._read()
        self._bias.poll()
        self._bias.turn_off()
        return found_v

    def _read(self) -> list[float]:
        meter = self._bias.station.lines["meter"]
        return [abs(rail_v) for rail_v in meter.call(methodcaller("read_rails_v"))]

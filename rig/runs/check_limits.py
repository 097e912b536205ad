"""What each kind of check cannot see on a given bench, in sentences for the user."""

from rig.safety.station import Station
from rig.safety.wording import positions_text

_HIGH_VOLTAGE = "Insulation and voltage ratings, which show only at the full voltage."


def unseen_by_plain_check(station: Station, tries_door: bool) -> list[str]:
    gaps = {
        "The series resistors and any fuses: a good device draws almost nothing at 24 V.": True,
        "The sense resistors, crossed channels and the shared return.": station.scanner is not None,
        "Whether each isolating contact closes and opens.": station.switch is not None,
        "Four-wire sensing, and a select relay with one stuck pole.": station.pulser is not None,
        "Whether each socket holds a device: there is no pulser.": station.pulser is None,
        "A shorted device: its current at 24 V is within the error of the supply's reading.": not (
            station.scanner or station.ammeter
        ),
        "The dump resistor and the bleeder.": True,
        "Whether opening the door turns the output off.": not (tries_door and station.switch),
        _HIGH_VOLTAGE: True,
    }
    return [text for text, applies in gaps.items() if applies]


def unseen_with_plugs(station: Station) -> list[str]:
    """What follows from the kind of bench. Each step adds what it could not measure."""
    has_scanner, empty = station.scanner is not None, station.settings.devices.empty
    gaps = {
        f"Sockets in devices.empty: {positions_text(empty)}.": bool(empty),
        "A sense resistor and its series resistor that are both wrong by the same factor, unless the total "
        "current shows it.": has_scanner,
        "Open clamps: a clamp does not conduct at this voltage.": has_scanner,
        "Sense resistors, channels and the shared return: there is no scanner.": not has_scanner,
        "Whether each socket's label matches its relay and channel.": station.switch is not None,
        "Crossed select relays, and one with a stuck pole: instruments.meter has no rail_channels.": (
            station.pulser is not None and not station.reads_rails
        ),
        "The termination of each base or gate.": True,
        _HIGH_VOLTAGE: True,
    }
    return [text for text, applies in gaps.items() if applies]

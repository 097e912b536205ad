"""Every cause of a hold: its name, who can release it, and what the operator is told to do.

A hold's message is what was measured, followed by the advice in this table.
"""

from typing import Literal, NamedTuple

from rig.records import Hold


class Cause(NamedTuple):
    released_by: Literal["operator", "automatic"]
    """An automatic hold ends by itself once its cause has gone."""
    advice: str


CAUSES = {
    # Danger
    "door": Cause("operator", "Close it, see that nobody is at the bench, and resume."),
    "over_temperature": Cause(
        "operator", "The heater may be stuck on, or the cooling may have failed. Check the oven, then resume."
    ),
    "voltage": Cause("automatic", "The supply, its settings or the meter's divider may be at fault."),
    "polarity": Cause(
        "operator", "Check the supply's polarity, its leads to the bus and the meter's leads, then resume."
    ),
    "condensation": Cause(
        "automatic", "Water could form on the devices. Check the chamber's humidity control."
    ),
    "current_limit": Cause("automatic", "Something may be shorting its output."),
    "discharge": Cause("automatic", "Check the dump resistor and the bleeder before you touch the bench."),
    "unsafe": Cause("automatic", "Check the instruments that are named."),
    "supply_trip": Cause("operator", "Find the cause, then resume."),
    "supply_off": Cause(
        "operator", "Its interlock or its front panel may have turned it off. Check the bench, then resume."
    ),
    "supply_on": Cause("operator", "Someone may be at its front panel. Check the bench, then resume."),
    "over_current": Cause(
        "operator",
        "A device may be shorted, or the bus may be leaking to ground. Find the load, then resume.",
    ),
    "stuck_relay": Cause(
        "operator", "Take the failed device out of its socket, or disconnect it, then resume."
    ),
    "too_many_shorts": Cause("operator", "Take the failed devices out of their sockets, then resume."),
    "welded_select": Cause(
        "operator",
        "A select relay may be welded, or the pulser's leads shorted. Either could put the bias on the "
        "pulser. Repair it, then resume.",
    ),
    "link": Cause("automatic", "Check its power and its cable."),
    "instrument": Cause("automatic", "Look at its front panel for an error."),
    "swapped": Cause("operator", "Put that back, or resume with --accept-instruments."),
    "wrong_instrument": Cause(
        "operator",
        "Cables may be exchanged, or USB adapters may have come back with each other's port names.",
    ),
    "reset": Cause("automatic", "It may have lost its power. It is set up again before the run goes on."),
    "setpoint": Cause("automatic", "It may have been reset, or changed at its front panel. It is set again."),
    "watchdog": Cause("automatic", "The computer may have been asleep or overloaded."),
    "guardian": Cause("automatic", "The bias stays off until a new one runs."),
    # The readings cannot be trusted
    "journal": Cause("automatic", "Close any program that has it open, such as an SQLite browser."),
    "scanner": Cause("automatic", "Check the scanner, its cables, the sense resistors and the bleeder."),
    "sensor": Cause("automatic", "The oven's sensor or its heater may have failed. Check both."),
    "many_failed": Cause("operator", "Check the board and its cables, then resume."),
    "wrong_current": Cause(
        "operator", "Lower the resistance of its leads, or raise its voltage limit, then resume."
    ),
    # Going on is pointless
    "temperature": Cause("automatic", "Check the oven."),
    "humidity": Cause("automatic", "Check the chamber's water supply and its humidity sensor."),
    "no_bias": Cause(
        "operator", "The bias may not reach the board. Check its lead and any fuse, then resume."
    ),
    # Asked for
    "paused": Cause("operator", ""),
}


def hold(cause: str, measured: str, more_advice: str = "") -> Hold:
    released_by, advice = CAUSES[cause]
    sentences = (f"{measured.rstrip('.')}.", advice, more_advice)
    return Hold(cause, " ".join(filter(None, sentences)), released_by == "operator")


def measured_part(held: Hold) -> str:
    """Its message without the advice of the table."""
    return held.reason.partition(f" {CAUSES[held.cause].advice}")[0]

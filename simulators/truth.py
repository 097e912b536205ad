"""What really happened on the bench, as the truth file tells it."""

from typing import Any

from simulators.faults import Episode
from simulators.world import World

FORMAT_VERSION = 1


def describe(world: World) -> dict[str, Any]:
    world.changed()
    board, chamber, ids = world.board, world.chamber, world.spec.device_ids
    hours = board.hours()
    columns = {
        "u0_mv": board.lot.u0_mv,
        "a": board.lot.a,
        "equivalent_hours": hours,
        "stress_hours": world.device_s[1] / 3600,
        "u_ce_sat_mv": board.lot.u_ce_sat_mv(hours),
        "h21e": board.lot.h21e(hours),
        "i_ceo_ua": board.lot.i_ceo_ua(hours),
        "bias_hours": world.device_s[0] / 3600,
        "leakage_ua": board.device_a * 1e6,
        "peak_leakage_ua": board.peak_a * 1e6,
    }
    rows = zip(ids, *(column.tolist() for column in columns.values()), strict=True)
    devices = [dict(zip(("device", *columns), row, strict=True)) for row in rows]
    for position, device in enumerate(devices, start=1):
        isolated_a = board.isolated_a.get(position)
        if world.channels:
            device["channel_on"] = world.channels.sources[position - 1].on
            device["channel_volts"] = world.sign * world.channels.buses[position - 1].volts
        device["burnt_out"] = position in board.burnt_out
        device["isolated_ua"] = None if isolated_a is None else isolated_a * 1e6
    return {
        "format_version": FORMAT_VERSION,
        "simulated": True,
        "seed": world.spec.seed,
        "elapsed_s": world.now_s,
        "supply_on": world.supply_on,
        "bus_volts": world.bus_v,
        "supply_amps": world.supply_a,
        "oven_setpoint_c": chamber.setpoint_c,
        "oven_temperature_c": chamber.temperature_c,
        "heater_on": chamber.heater_on,
        "cooling_on": chamber.cooling_on,
        "oven_by_hand": world.spec.oven_by_hand,
        "humidity_pct": chamber.humidity_pct,
        "humidity_setpoint_pct": chamber.humidity_setpoint_pct,
        "dew_point_c": chamber.humidity.dew_point_c if chamber.humidity else None,
        "door_closed": not world.faults.has("door"),
        "stress_hours": world.stress_s / 3600,
        "connected": sorted(board.closed - board.opened.keys()),
        "selected": sorted(world.relays.selected),
        "endpoints": {},
        "devices": devices,
        "faults": [_fault(world, episode) for episode in world.faults.episodes if episode.begun],
        "violations": [dict(violation) for violation in world.referee.violations],
    }


def _fault(world: World, episode: Episode) -> dict[str, Any]:
    fault, position = episode.fault, episode.fault.device or 0
    isolated_s, stress_s = world.board.opened.get(position, (None, world.stress_s))
    return {
        "kind": fault.kind,
        "device": world.spec.device_ids[position - 1] if position else None,
        "position": fault.device,
        "instrument": fault.instrument,
        "at_s": episode.start_s,
        "duration_s": fault.duration_s,
        "factor": fault.factor,
        "ramp_s": fault.ramp_s,
        "ohm": fault.ohm,
        "other": fault.other,
        "active": not episode.ended,
        "isolated_s": isolated_s,
        "fuse_blown_s": world.board.fuses.blown_s.get(position),
        "stressed_s": max(0.0, stress_s - episode.stress_at_start_s) if position else None,
    }

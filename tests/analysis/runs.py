"""Simulated run files with a known truth, built without the rig."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from analysis.sources import run_file, run_format
from analysis.sources.run_format import Reading

START = 1_767_225_600.0
COOLED_HOURS = (0, 45, 104, 160, 216)


@dataclass(frozen=True)
class KnownRun:
    path: Path
    run: run_format.Run
    u0_mv: np.ndarray
    a: np.ndarray
    """U = u0_mv + a·√(equivalent hours at the true Ea and beta), by device."""


def factors(temperature_c, voltage_v, ea_ev=0.7, beta_per_v=0.00443):
    inverse = 1 / (92.5 + 273.15) - 1 / (temperature_c + 273.15)
    return np.exp(ea_ev / 8.617e-5 * inverse), np.exp(beta_per_v * (voltage_v - 150))


def make_run(
    path,
    *,
    count=100,
    seed=0,
    cooled_hours=COOLED_HOURS,
    hot_hours=(),
    trips=None,
    temperature_c=135.0,
    voltage_v=600.0,
    true_ea_ev=0.7,
    true_beta_per_v=0.00443,
    noise_mv=5.0,
    outcome="complete",
    planned_hours=216.0,
    lot="L1",
    operator="Operator",
):
    """Write a run file. `trips` maps a position to the stress hour of its short."""
    rng, trips = np.random.default_rng(seed), trips or {}
    k_temperature, k_voltage = factors(temperature_c, voltage_v)
    k = k_temperature * k_voltage
    true_k = np.prod(factors(temperature_c, voltage_v, true_ea_ev, true_beta_per_v))
    u0 = 400 + 205 * rng.gamma(3, 1 / 3, count)
    a = 2.19 * (u0 / 605) ** 0.8 * rng.lognormal(-0.05, 0.33, count)
    schedule = sorted([(h, "hot") for h in hot_hours] + [(h, "cooled") for h in cooled_hours])
    hours = np.array([h for h, _ in schedule], dtype=float)
    hot = np.array([kind == "hot" for _, kind in schedule], dtype=bool)
    end = float(hours.max(initial=0))
    trip_hours = np.array([trips.get(i + 1, np.nan) for i in range(count)], dtype=float)
    tripped = ~np.isnan(trip_hours)
    isolated = hours[:, None] > trip_hours
    age = np.sqrt(true_k * hours)[:, None]

    def series(values, missing):
        status = np.where(isolated, Reading.ISOLATED, np.where(missing, Reading.NOT_MEASURED, Reading.OK))
        return np.where(status == Reading.OK, values, np.nan), status

    def noise():
        return rng.normal(size=isolated.shape)

    volts = (u0 + a * age + noise_mv * noise()) * np.where(hot, 1.3, 1)[:, None] / 1e3
    currents = np.arange(2.0, 11.0)
    ids = [str(i + 1) for i in range(count)]
    events = sorted((h, str(position)) for position, h in trips.items())
    run = run_format.Run(
        simulated=True,
        outcome=outcome,
        reason="",
        stress_hours=end,
        thinned=False,
        conditions=run_format.Conditions(
            *(temperature_c, 2.0, voltage_v, 6.0, planned_hours, 0.7, 0.00443, 92.5, 150.0),
            *(k_temperature, k_voltage, 15000.0, 1000.0, 7.0, 3.5, 500.0, 2e-3, 10.5),
        ),
        provenance=run_format.Provenance(
            "[profile]\n", {"oven": {"model": "2400", "serial": "1", "firmware": "1"}}, "1.0.0", operator, lot
        ),
        devices=run_format.Devices(
            ids,
            np.arange(1, count + 1),
            [""] * count,
            tripped,
            ["short" if t else "" for t in tripped],
            START + 3600 * trip_hours,
            trip_hours,
            k * np.where(tripped, trip_hours, end),
        ),
        readouts=run_format.Readouts(
            [kind for _, kind in schedule],
            START + 3600 * hours,
            hours,
            np.where(hot, temperature_c, 30.0),
            np.where(hours == 0, np.nan, np.where(hot, 60.0, 3600.0)),
            k * np.fmin(hours[:, None], trip_hours),
            *series(volts, False),
            *series(3.5 * (605 / u0) ** 0.3 - 0.002 * a * age + 0.005 * noise(), hot[:, None]),
            *series(2e-7 * u0 / 605 * (1 + 0.002 * a * age + 0.005 * noise()), hot[:, None]),
        ),
        curve=run_format.Curve(
            currents,
            ((21.4 * currents**1.63 + 67) / (21.4 * 7**1.63 + 67))[:, None] * u0 / 1e3,
            np.zeros((currents.size, count)),
        ),
        events=run_format.Events(
            np.array([START + 3600 * h for h, _ in events]),
            np.array([h for h, _ in events], dtype=float),
            ["trip"] * len(events),
            [device for _, device in events],
            [f"Device {device} isolated: short" for _, device in events],
            ["{}"] * len(events),
        ),
    )
    return rewrite(KnownRun(Path(path), run, u0, a))


def rewrite(known, **changes):
    """Write the file again with some fields of its Run replaced."""
    run = replace(known.run, **changes)
    known.path.parent.mkdir(parents=True, exist_ok=True)
    run_file.write_run(known.path, run, [telemetry_of(run)])
    return replace(known, run=run)


def with_flags(run, *flags):
    """The run with these (position, kind, stress hour) as the controller records them."""
    ids, kinds = run.devices.id, [[] for _ in run.devices.id]
    rows = list(zip(*vars(run.events).values(), strict=True))
    for position, kind, hours in flags:
        kinds[position - 1].append(kind)
        device, event_kind = ids[position - 1], "creep" if kind == "creep" else "flag"
        message = f"Device {device} showed {kind}."
        rows.append((START + 3600 * hours, hours, event_kind, device, message, json.dumps({"flag": kind})))
    times, hours, *texts = map(list, zip(*sorted(rows), strict=True))
    return replace(
        run,
        devices=replace(run.devices, flags=[",".join(own) for own in kinds]),
        events=run_format.Events(np.array(times), np.array(hours, dtype=float), *texts),
    )


def telemetry_of(run):
    asked, hours = run.conditions, np.linspace(0, run.stress_hours, 200)
    isolated = hours[:, None] > run.devices.trip_stress_hours
    leakage = np.where(isolated, np.nan, np.linspace(2e-5, 8e-5, isolated.shape[1]))
    total = np.nansum(leakage, axis=1)
    return run_format.Telemetry(
        START + 3600 * hours,
        ["stress"] * hours.size,
        hours,
        hours * asked.k_temperature * asked.k_voltage,
        asked.temperature_c + 0.3 * np.sin(hours),
        np.full(hours.size, asked.voltage_v),
        total,
        total,
        np.zeros(hours.size),
        leakage,
        np.where(isolated, Reading.ISOLATED, Reading.OK),
    )

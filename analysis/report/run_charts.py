"""Charts of what the bench did."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.report.charts import AMBER, BLUE, GREY, INK, PALE_BLUE, RED, SERIES, Chart, plain_ticks
from analysis.report.flag_marks import draw_flagged, flag_hours, name_flagged, short_name
from analysis.report.history import History, Trace, board_errors
from analysis.sources.flags import flags_in
from analysis.sources.run_format import Floats, Run
from analysis.sources.run_stress import (
    bias_of,
    is_humid,
    polarity,
    steps_of,
    takes_readouts,
    voltage_tolerance,
)
from analysis.wording import number, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Panel = Callable[["Axes", Run, History], None]
_MOST_LABELS = 15
_FLAGGED_IN_ROW, _MOST_FLAGGED = 10, 70
"""A chart of more flagged devices would not fit on a printed page, so another one follows."""
_TIME_LABEL = "Hours since the start"


def profile(run: Run, history: History) -> Chart | None:
    """A panel for each condition that was measured. None if there is none."""
    panels: list[tuple[str, _Panel]] = []
    if np.isfinite(history.temperature.values).any():
        panels.append(("temperature", _temperature))
        if history.board:
            panels.append(("", _board))
    if is_humid(run):
        panels.append(("humidity", _humidity))
    if bias_of(run) != "none":
        panels.append(("bias", _bias))
    if not panels:
        return None

    def draw(figure: "Figure") -> None:
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (name, draw_panel) in zip(column, panels, strict=True):
            draw_panel(axes, run, history)
            if name:
                _shade_interruptions(axes, history)
        column[-1].set(xlabel=_TIME_LABEL)

    *first, last = (name for name, _ in panels if name)
    caption = " and ".join(filter(None, (", ".join(first), last))).capitalize() + " as measured."
    if bias_of(run) != "none" and takes_readouts(run):
        caption += " The bias is off for each read-out."
    return Chart("profile", caption, draw, max(2.3, 1.5 + 0.8 * len(panels)))


def _band(axes: "Axes", wanted: Trace, tolerance: Floats | float) -> None:
    low, high = wanted.values - tolerance, wanted.values + tolerance
    axes.fill_between(wanted.hours, low, high, step="post", color=PALE_BLUE, lw=0, label="Tolerance")


def _temperature(axes: "Axes", run: Run, history: History) -> None:
    _band(axes, history.wanted_temperature, run.conditions.temperature_tolerance_c)
    axes.plot(*history.temperature, color=BLUE, lw=0.8, label="Measured")
    for label, marker, size, kinds in (
        ("Cooled read-out", "o", 4.5, ("cooled", "manual")),
        ("Hot read-out", "|", 7, ("hot",)),
    ):
        if rows := [i for i, kind in enumerate(run.readouts.kind) if kind in kinds]:
            points = history.hours(run.readouts.time[rows]), run.readouts.temperature[rows]
            axes.plot(*points, marker, color=INK, mfc="white", ms=size, label=label)
    axes.set(ylabel="Temperature, °C")


def _humidity(axes: "Axes", run: Run, history: History) -> None:
    target, tolerance = run.conditions.humidity_pct, run.conditions.humidity_tolerance_pct
    axes.axhspan(target - tolerance, target + tolerance, color=PALE_BLUE, lw=0)
    axes.plot(*history.humidity, color=BLUE, lw=0.8)
    axes.set(ylabel="Humidity, % RH")


def _bias(axes: "Axes", run: Run, history: History) -> None:
    highest_v, wanted = run.conditions.voltage_v, history.wanted_voltage
    for level_v, traces in (history.channels or {highest_v: [history.voltage]}).items():
        own_v = wanted.values * level_v / highest_v
        _band(axes, Trace(wanted.hours, own_v), voltage_tolerance(run, own_v))
        for trace in traces:
            axes.plot(*trace, color=BLUE, lw=0.8, label="Measured")
    axes.set(ylabel="Gate bias, V" if bias_of(run) == "gate" else "Bias, V")


def _board(axes: "Axes", run: Run, history: History) -> None:
    """Close up, since a few kelvin do not show beside the cool-downs."""
    tolerance, wanted_c = (
        run.conditions.temperature_tolerance_c,
        [step.temperature_c for step in steps_of(run)],
    )
    _band(axes, history.wanted_temperature, tolerance)
    axes.plot(*history.temperature, color=BLUE, lw=0.8)
    for trace in history.board:
        axes.plot(*trace, color=SERIES[1], lw=0.6, label="Board")
    errors = board_errors(run, history)
    off = np.abs(errors[np.isfinite(errors)])
    reach = 1.3 * max(tolerance, float(np.percentile(off, 99)) if off.size else 0)
    axes.set(ylim=(min(wanted_c) - reach, max(wanted_c) + reach), ylabel="Close up, °C")


def leakage(run: Run, history: History) -> Chart:
    flagged = flag_hours(run, history)

    def draw(figure: "Figure") -> None:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=(5, 2))
        hours, tripped = history.leakage.hours, run.devices.tripped.astype(bool)
        floor, top = _leakage_range(run, history)
        microamps, limit = (
            np.maximum(history.leakage.values * 1e6, floor),
            run.conditions.leakage_limit_a * 1e6,
        )
        own = {index: _own_leakage(history, index, floor) for index in flagged}
        good = pd.DataFrame(microamps[:, _good_devices(run)])
        if not good.empty:
            band = good.min(axis=1), good.max(axis=1)
            upper.fill_between(hours, *band, color=PALE_BLUE, lw=0.7, label="Good devices")
            upper.plot(hours, good.median(axis=1), color=BLUE, lw=1, label="Median")
        # A reading of nothing is drawn on the floor, and an overload above the rest.
        heights = np.clip(np.nan_to_num(history.trip_leakage * 1e6, posinf=1.6 * top), floor / 3, 1.6 * top)
        for device, when in zip(
            np.flatnonzero(tripped), history.hours(run.devices.trip_time[tripped]), strict=True
        ):
            before = hours < when
            values = own[int(device)].values if device in own else microamps[:, device]
            upper.plot([*hours[before], when], [*values[before], heights[device]], color=RED, lw=0.6)
        if (overloads := history.overload_hours).size:
            upper.plot(overloads, np.full(overloads.size, 1.6 * top), "^", color=INK, ms=4, label="Overload")
        upper.axhline(limit, color=INK, ls="--", lw=0.8, label="Trip limit")
        lost = tripped & (heights < floor)
        shows_no_current = lost.any() or any((trace.values < floor / 1.5).any() for trace in own.values())
        upper.set(
            yscale="log",
            ylim=(floor / (5 if shows_no_current else 1.5), 4 * top),
            ylabel="Leakage per device, µA",
        )
        plain_ticks(upper, "y")
        for chosen, marker, label in ((tripped & ~lost, "x", "Trip"), (lost, "v", "Trip, no current")):
            if chosen.any():
                upper.plot(
                    history.hours(run.devices.trip_time[chosen]),
                    heights[chosen],
                    marker,
                    color=RED,
                    ms=5,
                    zorder=4,
                    label=label,
                )
        for index, flags in flagged.items():
            # A tripped device has its red line already.
            draw_flagged(upper, own[index], flags, with_line=not tripped[index])
        _name_trips(upper, run, history)
        _total_current(lower, history)
        name_flagged(
            upper,
            [(run.devices.id[i], own[i], flags) for i, flags in flagged.items()],
        )

    caption = (
        "Leakage under bias, and the supply's total current. A tripped device is drawn in red, up to its "
        "last reading. "
        "Each point is the highest reading of its stretch of time, so no spike is lost."
    )
    if flagged:
        caption += (
            " A flagged device is dashed unless it tripped, with a diamond at each flag and its name where "
            "there is room. It is not among the good devices, and is shown by itself below."
        )
    return Chart("leakage", caption + _about_sign(run), draw, 3.9, legend_columns=7)


def flagged_devices(run: Run, history: History) -> Iterator[Chart]:
    """A small plot for each flagged device, since many of them hide each other in the leakage chart."""
    flagged = list(flag_hours(run, history).items())
    for page, first in enumerate(range(0, len(flagged), _MOST_FLAGGED), 1):
        yield _flagged_devices(run, history, flagged[first : first + _MOST_FLAGGED], f"flagged-{page}")


def _flagged_devices(run: Run, history: History, flagged: list[tuple[int, Floats]], name: str) -> Chart:
    columns = min(len(flagged), _FLAGGED_IN_ROW)
    rows = [flagged[first : first + columns] for first in range(0, len(flagged), columns)]
    end_hours = float(history.hours(history.end_utc))
    gap_hours = 0.15 * (end_hours or 1.0)
    starts = (end_hours + gap_hours) * np.arange(columns)

    def draw(figure: "Figure") -> None:
        floor, top = _leakage_range(run, history)
        hours, microamps = history.leakage.hours, np.maximum(history.leakage.values * 1e6, floor)
        median = pd.DataFrame(microamps[:, _good_devices(run)]).median(axis=1)
        figure.subplots_adjust(hspace=0.45)
        # The plots of a row lie side by side on one pair of axes. Axes for each would be slow to draw.
        for axes, row in zip(figure.subplots(len(rows), squeeze=False)[:, 0], rows, strict=True):
            for start, (device, flags) in zip(starts, row, strict=False):
                axes.axvspan(start, start + end_hours, color=GREY, alpha=0.12, lw=0)
                if median.notna().any():
                    axes.plot(start + hours, median, color=BLUE, lw=0.6, label="Median of the good devices")
                own = _own_leakage(history, device, floor)
                draw_flagged(axes, Trace(start + hours, own.values), start + flags)
            axes.axhline(run.conditions.leakage_limit_a * 1e6, color=INK, ls="--", lw=0.8, label="Trip limit")
            axes.set(yscale="log", ylim=(floor / 5, 2 * top), ylabel="µA")
            axes.set(xlim=(-gap_hours, starts[-1] + end_hours + gap_hours))
            plain_ticks(axes, "y", most=3)
            names = [short_name(run.devices.id[device], 90 // columns) for device, _ in row]
            axes.set_xticks(starts[: len(row)] + end_hours / 2, names, size=7.5)
            axes.tick_params(axis="x", length=0)
            axes.grid(False, axis="x")

    caption = (
        "The leakage of each flagged device, above its name, with a diamond at each flag. Each small plot "
        f"spans the whole run, from 0 to {number(end_hours)} h. "
        "A current below the scale is drawn at its bottom."
    )
    return Chart(name, caption + _about_sign(run), draw, 0.8 + 0.95 * len(rows))


def _own_leakage(history: History, device: int, floor: float) -> Trace:
    """In µA. It may go below the floor, so that a lost current does not look like the lot's lowest."""
    return Trace(history.leakage.hours, np.maximum(history.leakage.values[:, device] * 1e6, floor / 3))


def _biased(run: Run) -> NDArray[np.bool_]:
    return np.asarray(
        (np.array(run.devices.role) == "stressed") & (np.array(run.devices.proof) != "no_current")
    )


def _good_devices(run: Run) -> NDArray[np.bool_]:
    is_flagged = np.isin(run.devices.id, [flag.device for flag in flags_in(run)])
    return np.asarray(_biased(run) & ~run.devices.tripped.astype(bool) & ~is_flagged)


def _leakage_range(run: Run, history: History) -> tuple[float, float]:
    """In µA: the floor, on which all smaller readings are drawn, and the top."""
    microamps, limit = history.leakage.values * 1e6, run.conditions.leakage_limit_a * 1e6
    positive = microamps[(microamps > 0) & (_biased(run) | run.devices.tripped.astype(bool))]
    floor = max(float(np.percentile(positive, 1)), float(np.median(positive)) / 1e3) if positive.size else 1
    return min(floor, limit / 10), max(float(positive.max(initial=0)), limit)


def total_current(run: Run, history: History) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        _total_current(axes, history)
        axes.margins(y=0.15)
        _name_trips(axes, run, history)

    caption = (
        "The supply's total current, with every peak; dotted lines mark trips. The leakage of single "
        "devices was not recorded."
    )
    return Chart("current", caption + _about_sign(run), draw, 2.3)


def _about_sign(run: Run) -> str:
    return " The bias is negative, and the currents are drawn by their size." * (polarity(run) < 0)


def _total_current(axes: "Axes", history: History) -> None:
    hours, amperes = history.peak_current
    unit, factor = ("mA", 1e3) if (amperes >= 1e-4).any() else ("µA", 1e6)
    axes.plot(hours, amperes * factor, color=BLUE, lw=0.8)
    axes.set(ylabel=f"Total, {unit}", xlabel=_TIME_LABEL)
    _shade_interruptions(axes, history)


def _name_trips(axes: "Axes", run: Run, history: History) -> None:
    devices = np.flatnonzero(run.devices.tripped)
    times, top = history.hours(run.devices.trip_time), axes.get_xaxis_transform()
    if devices.size:
        axes.vlines(times[devices], 0, 0.98, transform=top, color=GREY, lw=0.5, ls=":")
    if devices.size > _MOST_LABELS:
        return
    # Trips too close for a label each share one.
    groups: list[list[int]] = []
    for device in sorted(devices.tolist(), key=lambda device: times[device]):
        if not groups or times[device] - times[groups[-1][0]] > history.hours(history.end_utc) / 12:
            groups.append([])
        groups[-1].append(device)
    for group in groups:
        names = printable(", ".join(run.devices.id[device] for device in group))
        shown = names if len(names) <= 10 else names[:9] + "…"
        axes.text(
            float(times[group].mean()),
            0.99,
            shown,
            transform=top,
            color=RED,
            ha="center",
            va="bottom",
            size=7.5,
        )


def _shade_interruptions(axes: "Axes", history: History) -> None:
    for kind, colour, label in (("hold", AMBER, "Hold"), ("gap", GREY, "Not observed")):
        spans = [
            (
                item.time_utc,
                history.end_utc - item.time_utc if math.isnan(item.duration_s) else item.duration_s,
            )
            for item in history.interruptions
            if item.kind == kind
        ]
        if spans:
            bars = [(float(history.hours(start)), seconds / 3600) for start, seconds in spans]
            shade = axes.broken_barh(bars, (0, 1), color=colour, alpha=0.35, lw=1, label=label)
            shade.set_transform(axes.get_xaxis_transform())

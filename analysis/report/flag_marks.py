"""How a chart marks a flagged device: by a dashed line, diamonds and its name, so not by colour alone."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from analysis.report.charts import AMBER, INK
from analysis.report.history import History, Trace
from analysis.sources.flags import flags_in
from analysis.sources.run_format import Floats, Run
from analysis.wording import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def flag_hours(run: Run, history: History) -> dict[int, Floats]:
    """The index of each flagged device → the times of its flags, where the run file has them."""
    times: dict[int, list[float]] = {}
    for flag in flags_in(run):
        times.setdefault(run.devices.id.index(flag.device), []).append(flag.time_utc)
    return {
        device: history.hours(np.sort(np.compress(np.isfinite(own), own))) for device, own in times.items()
    }


def draw_flagged(axes: "Axes", leakage: Trace, flags: Floats, with_line: bool = True) -> None:
    read = _readings(leakage)
    if not read.hours.size:
        return
    if with_line:
        axes.plot(*leakage, color=AMBER, lw=0.8, ls=(0, (3, 1)), zorder=1.8)
    heights = _next_readings(read, flags)
    axes.plot(flags, heights, "D", color=INK, mfc=AMBER, mew=0.6, ms=4, zorder=3, label="Flag")


def name_flagged(axes: "Axes", devices: Iterable[tuple[str, Trace, Floats]]) -> None:
    """Each name above the device's first flag, unless it would cover a name or a flag. Call it last."""
    from matplotlib.transforms import Bbox

    axes.get_xlim()  # This settles the automatic limits, on which the places depend.
    point = axes.figure.dpi / 72
    taken: list[Bbox] = []
    names = []
    for name, leakage, flags in devices:
        if (read := _readings(leakage)).hours.size:
            hours = flags if flags.size else read.hours[-1:]
            marks = np.column_stack([hours, _next_readings(read, hours)])
            pixels = axes.transData.transform(marks)
            taken += [Bbox([pixel - 2 * point, pixel + 2 * point]) for pixel in pixels]
            names.append((short_name(name), marks[0], pixels[0]))
    for name, mark, (x, y) in names:
        width = 5 * (len(name) + 1) * point
        box = Bbox.from_bounds(x - width / 2, y + 4 * point, width, 8 * point)
        if not box.count_overlaps(taken):
            taken.append(box)
            label = axes.annotate(
                name, tuple(mark), (0, 5), textcoords="offset points", ha="center", size=7.5
            )
            label.set_bbox({"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 0.4})


def short_name(name: str, most: int = 10) -> str:
    """The middle is left out, since the names in a lot often differ only at their ends."""
    name, head = printable(name), most // 3
    return name if len(name) <= most else f"{name[:head]}…{name[head + 1 - most :]}"


def _readings(leakage: Trace) -> Trace:
    was_read = np.isfinite(leakage.values)
    return Trace(leakage.hours[was_read], leakage.values[was_read])


def _next_readings(read: Trace, hours: Floats) -> Floats:
    """The first reading from each time on, or else the last of all."""
    return read.values[np.minimum(np.searchsorted(read.hours, hours), read.hours.size - 1)]

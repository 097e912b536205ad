"""A chart: described at once, drawn only when wanted, and in one style."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from analysis.wording import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, PALE_BLUE, RED, AMBER, GREY, INK = "#1f4e79", "#c9daea", "#b3261e", "#c77700", "#8a949e", "#1c2530"
SERIES = (BLUE, "#2a7f62", AMBER, "#7a3e9d", RED, INK)
MARKERS = "osD^vP"
_WIDTH_IN = 7.2
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,  # A $ in a device's name is a $.
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ed",
    "grid.linewidth": 0.5,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.fonttype": "none",
    "svg.hashsalt": "stress-rig",
}


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    draw: Callable[["Figure"], None]
    height_in: float = 3.0
    legend_columns: int = 6

    def render(self, formats: Iterable[str], simulated: bool) -> dict[str, bytes]:
        _import_matplotlib()
        import matplotlib
        from matplotlib.figure import Figure

        # Start from matplotlib's own defaults, so that no setting of the user's reaches the chart.
        defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
        images = {}
        with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # The viewer's fonts draw an SVG's text.
            figure = Figure(figsize=(_WIDTH_IN, self.height_in))
            # Fixed margins: a layout engine would draw every figure twice.
            figure.subplots_adjust(0.1, 0.45 / self.height_in, 0.97, 1 - 0.33 / self.height_in, 0.25, 0.14)
            self.draw(figure)
            keys: dict[str, Any] = {}
            for axes in figure.axes:
                handles, labels = axes.get_legend_handles_labels()
                keys.update(zip(labels, handles, strict=True))
            place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0.085, 1), "borderaxespad": 0.1}
            figure.legend(
                list(keys.values()),
                list(keys),
                ncols=self.legend_columns,
                handlelength=1.5,
                columnspacing=1.2,
                **place,
            )
            if simulated:
                figure.text(0.97, 0.05 / self.height_in, "SIMULATED", ha="right", color=RED, weight="bold")
            for kind in formats:
                image = io.BytesIO()
                figure.savefig(image, format=kind, dpi=200, metadata={"Date": None, "Creator": None})
                images[kind] = image.getvalue()
        return images


def _import_matplotlib() -> None:
    """Its import fails if MPLBACKEND names a backend that is not installed, as a notebook's may be."""
    if "matplotlib" in sys.modules or not (backend := os.environ.get("MPLBACKEND")):
        return
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    # Our charts need no backend, but the user's own plots in this process do.
    with contextlib.suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


def plain_ticks(axes: "Axes", which: str, most: int = 9) -> None:
    """Numbers as the text writes them, also on a logarithmic axis. Call it once the limits are final."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    axis = axes.xaxis if which == "x" else axes.yaxis
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        steps = (1.0,) if high > 300 * low or most < 5 else (1.0, 2.0, 5.0)
        axis.set_major_locator(LogLocator(subs=steps, numticks=most) if high > 5 * low else MaxNLocator(5))
        axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value, 12), 4)))

"""The look that every figure shares."""

import io
import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from jaxhydro.common.words import percent, short_volume

# Okabe and Ito's colours, which colour-blind readers can tell apart. Vary the line style or marker as well.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442",
)  # fmt: skip
OBSERVED, GREY = "#111111", "#777777"
LINES = ("-", "--", "-.", ":")
WIDTH = 9.0
DPI = 130


class _ShortTicks(ScalarFormatter):
    """Large volumes as 250k or 2.5M. In full they run into each other, and matplotlib's 1e6 runs into the label."""

    _large = False

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        short = [short_volume(value) for value in values]
        self._large = max(map(abs, values), default=0) >= 1e4 and len(set(short)) == len(short)
        return short if self._large else super().format_ticks(list(values))

    def get_offset(self) -> str:
        return "" if self._large else super().get_offset()


def percent_tick(share: float, _: int) -> str:
    return percent(share)


class _Shown(Figure):
    """A figure that a notebook shows without pyplot, whose global list of figures a library should not fill."""

    def draw(self, renderer: RendererBase) -> None:
        for along in (each for axes in self.axes for each in (axes.xaxis, axes.yaxis)):
            if type(along.get_major_formatter()) is ScalarFormatter:
                along.set_major_formatter(_ShortTicks())
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    """Straight from the canvas, since `savefig` would draw it all twice."""
    image, dpi = io.BytesIO(), figure.dpi
    figure.set_dpi(DPI)
    try:
        FigureCanvasAgg(figure).print_png(image, metadata={"Software": None})
    finally:
        figure.set_dpi(dpi)
    return image.getvalue()


def panels(count: int = 1, columns: int = 3, height: float = 2.8, **sharing: bool) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, with `count` panels in rows that are `height` inches tall."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = _Shown(figsize=(WIDTH, height * rows + 0.5), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)  # type: ignore[call-overload]
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
    return figure, grid[:count]


def legend(figure: Figure, columns: int = 4) -> None:
    """One legend under the whole figure, with each label once."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )


def literal(text: object) -> str:
    """A user's text for a figure: matplotlib would read $ as mathematics, and hide a label that starts with _."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def with_unit(name: str, unit: str) -> str:
    """An axis label."""
    return literal(f"{name} ({unit})" if unit else name)

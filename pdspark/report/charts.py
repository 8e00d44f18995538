"""Charts as inline SVG. Titles and legends are HTML, so they wrap, and no layout pass is needed."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pdspark.report import formats
from pdspark.report.blocks import Chart, Pen
from pdspark.report.formats import Format

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colour-blind-safe palette without its yellow and black, then four of Paul Tol's.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#332288", "#882255", "#999933", "#117733"),
)
_DASHES = ((), (4, 1.2), (1.2, 1), (5, 1, 1, 1), (2.5, 1), (7, 1.5), (4, 1, 1, 1, 1, 1))
_MARKERS = "osD^v"
OBSERVED = Pen("#1c2430")
REFERENCE = Pen("#7b8594", (2, 2))

_WIDTH, _HEIGHT = 4.3, 2.85
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.labelcolor": "#4a5565",
    "axes.edgecolor": "#aab2bd",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e8ed",
    "xtick.color": "#aab2bd",
    "xtick.labelcolor": "#4a5565",
    "ytick.labelcolor": "#4a5565",
    "ytick.left": False,
    "ytick.major.size": 0,
    "lines.markeredgewidth": 0,
}


class Axis(NamedTuple):
    label: str = ""
    write: Format = formats.short
    scale: Literal["linear", "zero", "log", "whole", "date"] = "linear"
    """zero includes 0 in a linear axis; whole has ticks at integers."""
    ticks: Mapping[float, str] | None = None


class Line(NamedTuple):
    name: str
    pen: Pen
    x: Any
    y: Any
    style: Literal["line", "points", "bars"] = "line"


def model_pens(models: Sequence[str]) -> dict[str, Pen]:
    return {
        name: Pen(_COLOURS[at % len(_COLOURS)], _DASHES[at % len(_DASHES)], _MARKERS[at % len(_MARKERS)])
        for at, name in enumerate(models)
    }


def model_lines(models: Sequence[str], frame: pd.DataFrame, x: str, y: str) -> list[Line]:
    owner, xs, ys = frame["model"].to_numpy(), frame[x].to_numpy(), frame[y].to_numpy(float)
    pens = model_pens(models).items()
    return [Line(name, pen, xs[own], ys[own]) for name, pen in pens if (own := owner == name).any()]


def ordered_pens(size: int) -> list[Pen]:
    """From light to dark, for lines that are in an order and are not models."""
    from matplotlib import colormaps, colors

    return [Pen(colors.to_hex(colormaps["cividis"](at))) for at in np.linspace(0.88, 0, size)]


def line_chart(
    title: str, source: str, lines: Sequence[Line], x: Axis, y: Axis, note: str = "", diagonal: bool = False
) -> Chart | None:
    """None where there is nothing to draw. A log axis leaves out zeros."""
    drawn = []
    for line in lines:
        xs, ys = _positions(line.x, x), _positions(line.y, y)
        if (known := np.isfinite(xs) & np.isfinite(ys)).any():
            drawn.append(line._replace(x=xs[known], y=ys[known]))
    if not drawn:
        return None
    with _axes(left=0.72, height=_HEIGHT) as axes:
        for line in drawn:
            _draw(axes, line)
        _scale(axes, "x", x, np.concatenate([line.x for line in drawn]))
        _scale(axes, "y", y, np.concatenate([line.y for line in drawn]))
        if diagonal:
            ends = (min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1]))
            axes.plot(ends, ends, color="#aab2bd", linewidth=0.8, zorder=1, scalex=False, scaley=False)
        axes.grid(axis="y")
        legend = {line.name: line.pen for line in drawn if line.style != "bars"}
        return Chart(
            title, source, _svg(axes), legend, note, [line.name for line in drawn if line.style == "points"]
        )


def dot_chart(
    title: str,
    source: str,
    models: Sequence[str],
    frame: pd.DataFrame,
    columns: tuple[str, str],
    x: Axis,
    note: str = "",
    interval: tuple[str, str] | None = None,
) -> Chart | None:
    """A row for each value of the first column, with each model's figure in the second as a marker."""
    label, value = columns
    frame = frame[np.isfinite(frame[value].to_numpy(float))]
    if frame.empty:
        return None
    place, rows = pd.factorize(frame[label])
    names = [name if len(name) <= 22 else f"{name[:12]}…{name[-9:]}" for name in map(str, rows)]
    owner, values = frame["model"].to_numpy(), frame[value].to_numpy(float)
    pens = {name: pen for name, pen in model_pens(models).items() if name in owner}
    step = 0 if label == "model" else min(0.16, 0.6 / len(pens))
    left, height = 0.25 + 0.076 * max(map(len, names)), max(_HEIGHT, 0.6 + 0.22 * len(rows))
    with _axes(left, height) as axes:
        for at, (name, pen) in enumerate(pens.items()):
            own = owner == name
            down = place[own] + step * (at - (len(pens) - 1) / 2)
            if interval:
                low, high = (frame[column].to_numpy(float)[own] for column in interval)
                axes.hlines(down, low, high, color=pen.colour, linewidth=1.2)
            _draw(axes, Line(name, pen, values[own], down, "points"))
        _scale(axes, "x", x, values)
        axes.set_yticks(range(len(rows)), names)
        axes.set_ylim(len(rows) - 0.5, -0.5)
        axes.hlines(np.arange(len(rows) - 1) + 0.5, *axes.get_xlim(), color="#e4e8ed", linewidth=0.8)
        return Chart(title, source, _svg(axes), {} if label == "model" else pens, note, dotted=pens)


def _positions(values: Any, axis: Axis) -> np.ndarray:
    if axis.scale == "date":
        return np.asarray(values).astype("datetime64[D]").astype(float)
    found = np.asarray(values, dtype=float)
    # Logarithms on a linear axis spare matplotlib's minor ticks, which double a chart's cost.
    return np.log10(np.where(found > 0, found, np.nan)) if axis.scale == "log" else found


def _draw(axes: Axes, line: Line) -> None:
    pen = line.pen
    if line.style == "bars":
        axes.bar(line.x, line.y, color=pen.colour, width=0.72)
    elif line.style == "points":
        axes.plot(line.x, line.y, color=pen.colour, marker=pen.marker, markersize=5.5, linestyle="none")
    else:
        marker = pen.marker if len(line.x) <= 12 else ""
        dashes = (0, pen.dashes) if pen.dashes else "-"
        axes.plot(
            line.x, line.y, color=pen.colour, linewidth=1.5, linestyle=dashes, marker=marker, markersize=4
        )


def _scale(axes: Axes, which: str, axis: Axis, values: np.ndarray) -> None:
    from matplotlib.ticker import MaxNLocator

    low, high = getattr(axes, f"get_{which}lim")()
    if axis.scale == "zero":
        low, high = (0 if values.min() >= 0 else low), max(high, 0)
    if axis.ticks is not None:
        ticks = dict(axis.ticks)
    elif axis.scale == "date":
        days = np.unique(values)
        ticks = {at: str(np.datetime64(int(at), "D"))[:7] for at in days[:: -(-len(days) // 4)]}
    elif axis.scale == "log":
        steps = (1, 2, 5) if high - low < 1.7 else (1, 3) if high - low < 2.7 else (1,)
        powers = range(int(np.floor(low)), int(high) + 1, 1 + int(high - low) // 6)
        marks = [step * 10.0**power for power in powers for step in steps]
        marks = marks if high - low > 0.7 else list(MaxNLocator(3).tick_values(10**low, 10**high))
        ticks = {np.log10(at): axis.write(at) for at in marks if at > 0}
    else:
        whole = axis.scale == "whole"
        most = 10 if whole and high < 25 else 4 if axes.get_position().width < 0.6 else 5
        locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 3)
        ticks = {at: axis.write(round(at, 12)) for at in locator.tick_values(low, high)}
    ticks = {at: label for at, label in ticks.items() if low <= at <= high}
    line = getattr(axes, f"{which}axis")
    line.set_ticks(list(ticks), list(ticks.values()))
    line.set_label_text(axis.label)
    # A fixed place spares measuring the ticks' labels.
    line.set_label_coords(
        *((0.5, -0.3 / (axes.figure.bbox.height / axes.figure.dpi - 0.62)) if which == "x" else (-0.16, 0.5))
    )
    getattr(axes, f"set_{which}lim")(low, high)


@contextmanager
def _axes(left: float, height: float) -> Iterator[Axes]:
    """Axes in the report's own style, whatever a notebook has set. Sizes are in inches."""
    import matplotlib
    from matplotlib.figure import Figure

    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        dict.update(matplotlib.rcParams, defaults)
        matplotlib.rcParams.update(_STYLE | {"svg.hashsalt": "pdspark"})
        figure = Figure(figsize=(_WIDTH, height))
        yield figure.add_axes((left / _WIDTH, 0.52 / height, 1 - (left + 0.24) / _WIDTH, 1 - 0.62 / height))


def _svg(axes: Axes) -> str:
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    out = io.StringIO()
    axes.set_title("", y=1)  # A title with no place of its own makes matplotlib measure both axes.
    FigureCanvasSVG(axes.figure).print_svg(out)
    svg = out.getvalue()
    box = re.search(r'viewBox="[^"]*"', svg)
    body = svg[svg.index('<g id="figure_1">') :]
    body = re.sub(r'<g id="[^"]*">', "<g>", re.sub(r"\s*\n\s*", " ", body))
    body = re.sub(r"<(?:path|use) [^>]*>", lambda tag: re.sub(r"(\.\d\d)\d+", r"\1", tag[0]), body)
    return f'<svg {box[0] if box else ""} aria-hidden="true">{body}'


def with_own_ids(svg: str, prefix: str) -> str:
    """Ids are shared across a page, and a clip path in a hidden chart would stop working for the others."""
    return re.sub(r"<[^>]+>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{prefix}", tag[0]), svg)

"""Panels, colours and legends: how many curves are laid out so that they stay readable.

matplotlib is imported where it is used: it is slow to load, and every worker imports the analyses.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from workers.drawing.data import Data, Dimension, Frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which those with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
MARKERS = "os^DvPX*"
STYLE = {
    "figure.dpi": 130,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.8,
    "svg.hashsalt": "ionsweep",
    "text.parse_math": False,  # users' text stays text
}
_MOST_PANELS, _MOST_CURVES = 12, 12


class Curve(NamedTuple):
    ax: Axes
    rows: Frame
    colour: Any
    marker: str


class Canvas:
    """One dimension tells curves apart; the others tell panels apart."""

    def __init__(
        self,
        data: Data,
        frame: Frame,
        *,
        along: Sequence[str] = (),
        overlay: str | bool = True,
        stack: int = 1,
        wide: bool = False,
        share_y: bool = True,
    ) -> None:
        """`along` are the settings on the axes. `overlay` may name the one for curves."""
        from matplotlib.figure import Figure

        dimensions = [d for d in data.dimensions(frame) if not set(d) & set(along)]

        def fitness(d: Dimension) -> tuple[bool, int]:
            return overlay in d, len(frame.distinct(d))

        self.frame = frame
        self.series: Dimension = max(dimensions, key=fitness, default=()) if overlay else ()
        if (
            not self.series
            and isinstance(overlay, str)
            and overlay in frame
            and overlay not in along
        ):
            self.series = (overlay,)  # a lone curve still says whose it is
        self._others = [column for d in dimensions if d != self.series for column in d]
        self._styles, curves = self._palette()
        parts, panels = frame.split(self._others, _MOST_PANELS // (2 if wide or stack > 1 else 1))
        self.parts = parts or {(): frame}
        count = len(self.parts)
        paired = len(self._others) > 1 and len(frame.distinct(self._others[-1:])) == 2
        columns = min(count, 2 if wide or count == 4 else 4 if paired else 3)
        rows = math.ceil(count / columns)
        width = columns * (5.2 if wide else 3.3) + 1.7 + 1.2 * bool(self.series)
        height = rows * (2.6 if stack == 1 else 1.45 * stack) + 1.0
        self.figure = Figure(figsize=(width, height))
        grid = self.figure.subplots(rows * stack, columns, squeeze=False)
        blocks = grid.reshape(rows, stack, columns).transpose(0, 2, 1).reshape(-1, stack)
        for ax in blocks[count:].flat:
            ax.remove()
        self.stacks: Any = blocks[:count]
        self._arrange(columns, share_y)
        shown = [(len(parts), panels, "panels"), (len(self._styles), curves, "curves")]
        notes = [f"{n} of {total:,} {what}" for n, total, what in shown if n < total]
        name = _shortened(data.spec.get("name") or "", 70)
        self.figure.suptitle(name + (f" ({', '.join(notes)})" if notes else ""), fontsize=10)

    def panels(self) -> Iterator[tuple[Any, Frame]]:
        """Each panel's stack of axes, and its rows."""
        return zip(self.stacks, self.parts.values(), strict=True)

    def curves(self, level: int = 0) -> Iterator[Curve]:
        for stack, part in self.panels():
            found, _ = part.split(self.series, len(part))
            for key in (key for key in self._styles if key in found):
                yield Curve(stack[level], found[key], *self._styles[key])

    def finish(self, x: str, *ys: str, legend: Sequence[Any] = ()) -> Figure:
        from matplotlib.lines import Line2D

        for stack, (left, bottom) in zip(self.stacks, self._edges, strict=True):
            stack[-1].set_xlabel(x if bottom else "")
            for ax, y in zip(stack, ys, strict=True):
                ax.set_ylabel(
                    textwrap.fill(y, 30 if len(ys) == 1 else 18, break_long_words=False)
                    if left
                    else ""
                )
                _plain_ticks(ax)
        if not any(ax.has_data() for ax in self.stacks.flat):
            self.figure.text(0.5, 0.5, "nothing to draw; see the warnings", ha="center")
        marked = any(line.get_marker() in MARKERS for ax in self.stacks.flat for line in ax.lines)
        handles = [
            Line2D(
                [],
                [],
                color=colour,
                marker=marker if marked else "",
                label=", ".join(map(text_of, key)),
            )
            for key, (colour, marker) in self._styles.items()
            if key
        ]
        if handles or legend:
            title = ",\n".join(self.series) or None
            self.figure.legend(handles=[*handles, *legend], loc="outside right center", title=title)
        return self.figure

    def _palette(self) -> tuple[dict[tuple[Any, ...], tuple[Any, str]], int]:
        """Numbers run along a ramp of lightness; names get distinct colours and markers."""
        from matplotlib import colormaps

        ordered = bool(self.series) and self.frame.numeric(self.series[0])
        found, total = self.frame.split(self.series, _MOST_CURVES if ordered else len(COLOURS))
        keys = sorted(found, key=lambda key: key[0] or 0) if ordered else list(found)
        ramp = colormaps["viridis"](np.linspace(0, 0.88, len(keys)))
        colours = map(tuple, ramp) if ordered and len(keys) > 2 else COLOURS
        return dict(zip(keys, zip(colours, MARKERS * 2, strict=False), strict=False)), total

    def _arrange(self, columns: int, share_y: bool) -> None:
        count = len(self.parts)
        self._edges = [(i % columns == 0, i + columns >= count) for i in range(count)]
        for stack, key in zip(self.stacks, self.parts, strict=True):
            pairs = zip(self._others, key, strict=False)
            title = ", ".join(f"{name}\u00a0=\u00a0{text_of(x)}" for name, x in pairs)
            stack[0].set_title(textwrap.fill(title, 44))
            for ax, first in zip(stack, self.stacks[0], strict=True):
                if ax is not stack[-1]:
                    ax.sharex(stack[-1])
                    ax.tick_params(labelbottom=False)
                if share_y and ax is not first:
                    ax.sharey(first)


def text_of(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return _shortened("default" if value is None else str(value), 36)


def positions(ax: Axes, whole: Frame, rows: Frame, x: str) -> Any:
    """Where rows stand along the x axis, which is made linear, logarithmic or one of names."""
    if whole.numeric(x):
        values = np.unique(whole[x][np.isfinite(whole[x])])
        if (
            len(values) > 2
            and values[0] > 0
            and np.ptp(np.diff(values)) > values[-1] / 5 > values[0]
        ):
            ax.set_xscale("log")
        elif len(values) < 3:
            ax.set_xticks(values)
        return rows[x].astype(float)
    names = {key: i for i, key in enumerate(whole.distinct([x]))}
    tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(names) > 3 else {}
    ax.set_xticks(range(len(names))[:40], [text_of(key[0]) for key in names][:40], **tilt)
    ax.set_xlim(-0.5, len(names) - 0.5)
    return np.array([names[key] for key in rows.keys([x])], float)


def dots(curve: Curve, x: Any, y: Any, error: Any = None, *, joined: bool = True) -> None:
    """Points with their error bars, joined unless they are a cloud."""
    order = np.argsort(x, kind="stable")
    line = "-" if joined and len(np.unique(x)) == len(x) else ""
    marker = curve.marker if len(x) <= (60 if line else 200) else "" if line else "."
    bars = None if error is None or len(x) > 200 else np.nan_to_num(np.abs(error))[..., order]
    curve.ax.errorbar(
        x[order], y[order], bars, color=curve.colour, marker=marker, ls=line, elinewidth=0.8
    )


def logarithmic(ax: Axes, values: Any) -> None:
    """Make the y axis so, if there is anything for it to show."""
    if (np.nan_to_num(values) > 0).any():
        ax.set_yscale("log")


def _plain_ticks(ax: Axes) -> None:
    """Matplotlib's logarithmic labels are mathtext, which is off."""
    from matplotlib import ticker

    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            if high < 300 * low:
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(ticker.NullFormatter())


def _shortened(text: str, most: int) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= most else text[: most - 1] + "\u2026"

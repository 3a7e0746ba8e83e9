"""A table's columns against a swept setting."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from simcore.statistics.proportions import Z95
from workers.drawing.canvas import Canvas, dots, logarithmic, positions, text_of
from workers.drawing.data import Data, Frame

_MOST_TICKS = 10
NOISE_FLOOR = Patch(color="0.5", alpha=0.25, lw=0, label="noise floor")


def interval(rows: Frame, column: str) -> Any:
    """How far the 95% interval reaches below and above, if it is known."""
    if f"{column}_low" in rows:
        return np.array(
            [rows[column] - rows[f"{column}_low"], rows[f"{column}_high"] - rows[column]]
        )
    return Z95 * rows[f"{column}_se"] if f"{column}_se" in rows else None


def _against_axis(data: Data, frame: Frame, columns: Sequence[str]) -> Figure:
    x = data.axis(frame)
    canvas = Canvas(data, frame, along=[x], stack=len(columns))
    for level, column in enumerate(columns):
        for curve in canvas.curves(level):
            places, rows = positions(curve.ax, frame, curve.rows, x), curve.rows
            joined = frame.numeric(x) and not data.scattered(x)
            dots(curve, places, rows[column], interval(rows, column), joined=joined)
    return canvas.finish(data.label(x, x), *map(data.label, columns))


def points(data: Data) -> Figure:
    return _against_axis(data, data.points, [data.measure()])


def dwell_times(data: Data) -> Figure:
    return _against_axis(
        data, data.frame("dwell_times"), ["open_mean", "closed_mean", "open_probability"]
    )


def resonance(data: Data) -> Figure:
    return _against_axis(
        data, data.frame("resonance"), ["match", "vector_strength", "spikes_per_cycle"]
    )


def first_column(data: Data, table: str) -> Figure:
    """For an analysis with no figure of its own."""
    frame = data.frame(table)
    own = [c for c in frame.table.column_names if c not in (*data.grid.paths, "point")]
    known = list(filter(frame.numeric, own))
    return _against_axis(data, frame, [data.chosen("measure", known, known[0])])


def l1(data: Data) -> Figure:
    frame = data.frame("l1")
    x, columns = data.axis(frame), ["l1_voltage", "l1_full"]
    columns = columns[: 1 + np.isfinite(frame["l1_full"]).any()]
    canvas = Canvas(
        data, frame, along=[x], overlay=data.analysis("l1")["between"], stack=len(columns)
    )
    for level, column in enumerate(columns):
        for curve in canvas.curves(level):
            ax, places, floor = (
                curve.ax,
                positions(curve.ax, frame, curve.rows, x),
                curve.rows[f"{column}_floor"],
            )
            dots(curve, places, curve.rows[column], joined=frame.numeric(x))
            if frame.numeric(x) and len(places) > 1:
                order = np.argsort(places)
                ax.fill_between(places[order], floor[order], color="0.5", alpha=0.2, lw=0)
            else:
                ax.bar(places, np.nan_to_num(floor), color="0.5", alpha=0.2)
            logarithmic(ax, frame[column])
    return canvas.finish(
        data.label(x, x), *["L1, voltage", "L1, full"][: len(columns)], legend=[NOISE_FLOOR]
    )


def sensitivity(data: Data) -> Figure:
    frame = data.frame("sensitivity")
    known = [key[0] for key in frame.distinct(["measure"])]
    measure = data.chosen("measure", known, known[-1] if "clamp" in data.spec else "v_mean")
    frame = frame.where(frame["measure"] == measure)
    x = data.axis(frame)
    canvas = Canvas(data, frame, along=[x], overlay="coupling", stack=2)
    for level, column in enumerate(("estimate", "variance")):
        for curve in canvas.curves(level):
            places, error = positions(curve.ax, frame, curve.rows, x), Z95 * curve.rows["se"]
            dots(
                curve, places, curve.rows[column], None if level else error, joined=frame.numeric(x)
            )
            if level:
                logarithmic(curve.ax, frame[column])
    unit = f" ({data.units[measure]} per unit)" if measure in data.units else ""
    return canvas.finish(data.label(x, x), f"derivative of {measure}{unit}", "variance per pair")


def heatmap(data: Data) -> Figure:
    frame, measure = data.points, data.measure()
    x = data.axis(frame)
    mates = next((d for d in data.dimensions(frame) if x in d), [x])
    y = data.axis(frame, "y", besides=mates)
    canvas = Canvas(data, frame, along=[x, y], overlay=False)
    values = frame[measure][np.isfinite(frame[measure])]
    limits = {"vmin": values.min(), "vmax": values.max()} if len(values) else {}
    for (ax,), rows in canvas.panels():
        if data.scattered(x):
            image = ax.scatter(positions(ax, frame, rows, x), rows[y], 30, rows[measure], **limits)
            continue
        across, up = (
            _cells(axis, frame, rows, name) for axis, name in ((ax.xaxis, x), (ax.yaxis, y))
        )
        grid = np.full((up.max() + 1, across.max() + 1), np.nan)
        grid[up, across] = rows[measure]
        image = ax.imshow(grid, origin="lower", aspect="auto", interpolation="nearest", **limits)
    canvas.figure.colorbar(image, ax=list(canvas.stacks.flat), label=data.label(measure), aspect=30)
    return canvas.finish(data.label(x, x), data.label(y, y))


def _cells(axis: Any, whole: Frame, rows: Frame, name: str) -> Any:
    """One cell a value or, past a thousand values, a run of them."""
    keys = whole.distinct([name])
    if whole.numeric(name):
        keys.sort(key=lambda key: key[0] or 0)
    scale = min(1, 1000 / len(keys))
    ticks = range(
        0, len(keys), -(-len(keys) // (_MOST_TICKS // (2 if axis.axis_name == "x" else 1)))
    )
    axis.set_ticks([i * scale for i in ticks], [text_of(keys[i][0]) for i in ticks])
    place = {key: int(i * scale) for i, key in enumerate(keys)}
    return np.array([place[key] for key in rows.keys([name])])

"""Which method is good enough, and what it costs."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from service.figures.canvas import Canvas, dots, logarithmic
from service.figures.data import Data, Frame
from simcore.methods import method_names
from workers.columns import remaining


def error_vs_cpu(data: Data) -> Figure:
    """A method's points along `dt` make one curve."""
    error, label = _errors(data)
    frame = Frame(data.points.table.append_column("error", pa.array(error))).where(error > 0)
    canvas = Canvas(
        data,
        frame,
        along=["dt"] if "dt" in remaining(data.job.spec, "method") else [],
        overlay="method",
    )
    for curve in canvas.curves():
        dots(curve, curve.rows["cpu_seconds"], curve.rows["error"])
        curve.ax.set_xscale("log")
        logarithmic(curve.ax, frame["error"])
    return canvas.finish("CPU time of a point (s)", label)


def _errors(data: Data) -> tuple[np.ndarray, str]:
    """A distance between methods if an analysis measured one, or else the error of a measure."""
    points = data.points
    error = np.full(len(points), np.nan)
    for kind, column in (("l1", "l1_voltage"), ("isi", "wasserstein")):
        wanted = kind in data.tables and not data.options.measure and data.analysis(kind)
        if wanted and wanted["between"] == "method" and wanted["reference"] is not None:
            rows = data.frame(kind)
            rows = rows.where(rows["point"] < len(points))
            error[rows["point"]] = rows[column]
            return error, f"{data.label(column)} from {wanted['reference']}"
    methods = [key[0] for key in points.distinct(["method"])]
    known = method_names()
    truths = (
        name for name in methods if name in known and (known[name].exact or known[name].solve)
    )
    truth, measure = next(truths, methods[0]), data.measure()
    keys, values = points.keys(remaining(data.job.spec, "method")), points[measure]
    reference = {keys[i]: values[i] for i in np.flatnonzero(points["method"] == truth)}
    error = np.abs(values - [reference.get(key, np.nan) for key in keys])
    return error, f"{data.label(measure)}: distance from {truth}"

"""Data beside the law that was fitted to them."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

from workers.drawing.canvas import Canvas, dots, logarithmic
from workers.drawing.data import Data
from workers.figures.curves import interval


def firing_efficiency(data: Data) -> Figure:
    over, fits = data.analysis("firing_efficiency")["over"], data.frame("firing_efficiency")
    keys = [path for path in data.grid.paths if path in fits]
    fitted = dict(
        zip(fits.keys(keys), zip(fits["threshold"], fits["sigma"], strict=True), strict=True)
    )
    canvas = Canvas(data, data.points, along=[over])
    for curve in canvas.curves():
        x, y = curve.rows[over].astype(float), curve.rows["firing_efficiency"]
        threshold, sigma = fitted.get(curve.rows.keys(keys)[0], (np.nan, np.nan))
        dots(curve, x, y, interval(curve.rows, "firing_efficiency"), joined=bool(np.isnan(sigma)))
        if np.isfinite(sigma):
            fine, sign = np.linspace(x.min(), x.max(), 200), np.sign(np.cov(x, y)[0, 1])
            curve.ax.plot(fine, ndtr(sign * (fine - threshold) / sigma), color=curve.colour)
        curve.ax.set_ylim(-0.04, 1.04)
    return canvas.finish(data.label(over, over), "firing efficiency")


def isi(data: Data) -> Figure:
    canvas = Canvas(data, data.frame("isi"), overlay=data.analysis("isi")["between"])
    for curve in canvas.curves():
        rows, ax = curve.rows, curve.ax
        bins = data.head("isi_histogram", rows.first("point"), ["interval", "density"])
        bins = bins.where(bins["density"] > 0)
        dots(curve, bins["interval"], bins["density"], joined=False)
        if rows.first("rate") is not None:
            rate, t = (
                rows.first("rate") / 1000,
                np.linspace(rows.first("fit_from"), bins["interval"].max()),
            )
            law = rate * np.exp(-rate * (t - rows.first("refractory")))
            ax.plot(t, np.where(law > bins["density"].min() / 2, law, np.nan), color=curve.colour)
        logarithmic(ax, bins["density"])
    return canvas.finish("interspike interval (ms)", "density (1/ms)")


def noise_analysis(data: Data) -> Figure:
    canvas = Canvas(data, data.frame("noise_analysis"), overlay="method", share_y=False)
    for ax, rows, colour, _ in canvas.curves():
        columns = [f"open.{rows.first('channel')}.{what}" for what in ("mean", "variance")]
        moments = data.head("moments", rows.first("point"), columns)
        mean, variance = (moments[name][:: 1 + len(moments) // 1000] for name in columns)
        ax.plot(mean, variance, ".", color=colour, markersize=2, alpha=0.5)
        if rows.first("fitted_channels") is not None:
            x = np.linspace(0, mean.max(), 200)
            ax.plot(
                x,
                rows.first("fitted_unit") * x - x * x / rows.first("fitted_channels"),
                color=colour,
            )
    return canvas.finish("mean open (channels)", "variance (channels\u00b2)")

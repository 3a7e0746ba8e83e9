"""Figures, drawn from a sweep's tables alone."""

from __future__ import annotations

import importlib
import io
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from workers.analyses import analyses
from workers.drawing.data import Data, Options
from workers.spec.spec import spec_in
from workers.storage.folder import SweepFolder

MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml"}


class _Kind(NamedTuple):
    module: str
    table: str


# In the order that pages show them. Each is the function of its name in its module.
_FIGURES = {
    "firing_efficiency": _Kind("fits", "firing_efficiency"),
    "l1": _Kind("curves", "l1"),
    "isi": _Kind("fits", "isi"),
    "noise_analysis": _Kind("fits", "noise_analysis"),
    "dwell_times": _Kind("curves", "dwell_times"),
    "resonance": _Kind("curves", "resonance"),
    "sensitivity": _Kind("curves", "sensitivity"),
    "error_vs_cpu": _Kind("cost", "points"),
    "traces": _Kind("paths", "traces"),
    "phase_plane": _Kind("paths", "traces"),
    "moments": _Kind("paths", "moments"),
    "voltage_histogram": _Kind("histograms", "histograms"),
    "histogram_plane": _Kind("histograms", "histograms"),
    "points": _Kind("curves", "points"),
    "heatmap": _Kind("curves", "points"),
    "raster": _Kind("paths", "spikes"),
}
_drawing = threading.Lock()  # matplotlib's settings are global


def figure_names(folder: SweepFolder, tables: Sequence[str]) -> list[str]:
    """The figures that have something to show."""
    data, spec = Data(folder, spec_in(folder), tuple(tables)), spec_in(folder)
    gated = any(name.startswith("open.") for name in data.columns("points"))
    unclamped = "clamp" not in spec.base and not spec.sweeps("clamp")
    conditions = {
        "error_vs_cpu": "method" in spec.paths and spec.size > 1,
        "phase_plane": gated and unclamped,
        "histogram_plane": gated,
        "heatmap": sum(axis.size > 1 for axis in spec.axes) > 1
        or any(map(data.scattered, spec.paths)),
        "raster": "spikes" in tables and data.rows("spikes") > 0,
    }
    drawn = [
        name
        for name, kind in _FIGURES.items()
        if kind.table in tables and conditions.get(name, True)
    ]
    return [name for name in tables if name in analyses() and name not in _FIGURES] + drawn


def render(
    folder: SweepFolder, tables: Sequence[str], name: str, format: str, **options: str | None
) -> bytes:
    return _render(Data(folder, spec_in(folder), tuple(tables), Options(**options)), name, format)


@lru_cache(maxsize=64)
def _render(data: Data, name: str, format: str) -> bytes:
    import matplotlib  # slow to import, and many services never draw

    from workers.drawing import canvas
    from workers.figures import curves

    with _drawing, matplotlib.rc_context(canvas.STYLE):  # type: ignore[arg-type]
        if name in _FIGURES:
            figure = getattr(importlib.import_module(f"{__name__}.{_FIGURES[name].module}"), name)(
                data
            )
        else:
            figure = curves.first_column(data, name)
        undated = {"Date": None} if format == "svg" else None
        figure.savefig(picture := io.BytesIO(), format=format, metadata=undated)
    return picture.getvalue()

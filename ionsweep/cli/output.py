"""What the commands print."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ionsweep.progress import printable
from ionsweep.sweep import Sweep

if TYPE_CHECKING:
    import pyarrow as pa

_MOST_ROWS = 40
_BULK = ("points", "trials", "spikes", "traces", "moments", "histograms", "isi_histogram")
_HEADLINES = ("failed", "trials", "firing_efficiency", "firing_rate", "v_mean", "v_std", "flags")
_DETAIL = ("point", "threshold_low", "threshold_high", "fit_from", "cpu_seconds")


def complain(kind: str, message: str) -> None:
    for line in printable(message).splitlines():
        print(f"{kind}: {line}", file=sys.stderr)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2))


def print_rows(
    rows: Sequence[dict[str, Any]], title: str | None = None, *, wrap: bool = True
) -> None:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD)
    for heading in rows[0] if rows else ():
        table.add_column(_text(heading))
    for row in rows:
        table.add_row(*map(_text, row.values()))
    # Numbers are never cut short to fit.
    Console(width=None if wrap and sys.stdout.isatty() else 1000).print(table)


def print_status(sweep: Sweep) -> None:
    left = sweep.status["seconds_left"]
    going = f", {sweep.progress:.0%}" * (sweep.state != "succeeded")
    going += f", about {left:,.0f} s left" if left is not None else ""
    title = printable(sweep.name or "sweep")
    points = f"{sweep.points:,} point{'s' * (sweep.points != 1)}"
    print(f"{title} ({sweep.id}): {sweep.state}{going}; {points}", flush=True)
    for warning in sweep.warnings:
        complain("warning", warning)


def print_summary(sweep: Sweep) -> None:
    """The analyses' tables or, if there are none, the points' main statistics."""
    for name in [name for name in sweep.tables if name not in _BULK] or ["points"]:
        table = sweep.table(name)
        more = f" (the first {_MOST_ROWS} of {len(table):,} rows)" * (len(table) > _MOST_ROWS)
        print_rows(_readable(table.slice(0, _MOST_ROWS), name), name + more, wrap=False)
    print_status(sweep)


def _readable(table: pa.Table, name: str) -> list[dict[str, Any]]:
    """Each value beside its standard error, under its unit."""
    units, columns = json.loads(table.schema.metadata[b"ionsweep.units"]), table.column_names
    if name == "points":
        own = [c for c in columns if c in _HEADLINES or c.startswith(("open.", "half_width"))]
        columns = columns[: columns.index("point")] + [c for c in own if any(table[c].to_pylist())]
    columns = [c for c in columns if c not in _DETAIL and not c.endswith("_se")]
    if "flags" in columns and not any(table["flags"].to_pylist()):
        columns.remove("flags")
    return [
        {c + (f"\n({units[c]})" if c in units else ""): _with_error(row, c) for c in columns}
        for row in table.to_pylist()
    ]


def _with_error(row: dict[str, Any], column: str) -> Any:
    value, error, low, high = (row.get(column + part) for part in ("", "_se", "_low", "_high"))
    if value is None and None not in (low, high):
        return f"{low:g} to {high:g}"
    if value is None or not error:
        return value
    decimals = min(12, max(0, 1 - int(f"{error:e}".split("e")[1])))
    return f"{value:.{decimals}f} +- {error:.{decimals}f}"


def _text(value: Any) -> Text:
    return Text(
        "-"
        if value is None
        else f"{value:.4g}"
        if isinstance(value, float)
        else printable(str(value))
    )

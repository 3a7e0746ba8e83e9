"""How a client and a sweep show in a notebook. Users' text is escaped."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

_MOST_VALUES, _MOST_WARNINGS = 8, 5


def client_html(url: str, dashboard: str) -> str:
    return f"<p>ionsweep at {escape(url)}: {_link(dashboard)}</p>"


def sweep_html(status: Mapping[str, Any], spec: Mapping[str, Any], link: str | None) -> str:
    state = status["state"] + f", {status['progress']:.0%}" * (status["state"] != "succeeded")
    points = f"{status['points']:,} point{'s' * (status['points'] != 1)}"
    head = f"<b>{escape(status['name'] or 'Sweep')}</b> " + escape(
        f"{status['id']}: {state}; {points}"
    )
    rows = (
        f'<tr><th style="text-align:left">{escape(key)}</th>'
        f'<td style="text-align:left">{escape(text)}</td></tr>'
        for key, text in _facts(status, spec)
        if text
    )
    return f"<p>{head}{'. ' + _link(link) if link else ''}</p><table>{''.join(rows)}</table>"


def progress_html(title: str, done: float, left: str) -> str:
    return f'{escape(title)} <progress value="{done:.3f}"></progress> {done:.0%} {escape(left)}'


def _link(url: str) -> str:
    return f'<a href="{escape(url)}" target="_blank" rel="noreferrer">Open the dashboard</a>'


def _facts(status: Mapping[str, Any], spec: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    model = spec.get("model", "")
    yield "model", (model.get("name") or "your own") if isinstance(model, dict) else _short(model)
    for path, values in (spec.get("sweep") or {}).items():
        if isinstance(values, dict):
            yield path, ", ".join(f"{key} {x}" for key, x in values.items())
        else:
            more = f", ... ({len(values):,} values)" * (len(values) > _MOST_VALUES)
            yield path, ", ".join(map(_short, values[:_MOST_VALUES])) + more
    yield from ((key, ", ".join(status[key])) for key in ("tables", "figures"))
    yield "error", status["error"] or ""
    yield from (("warning", text) for text in status["warnings"][:_MOST_WARNINGS])
    if (others := len(status["warnings"]) - _MOST_WARNINGS) > 0:
        yield "", f"and {others} more, in .warnings"


def _short(value: Any) -> str:
    text = str(value.get("name") or value) if isinstance(value, dict) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."

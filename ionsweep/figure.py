"""A figure as an image, and the options that it is asked for with."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, get_args

from ionsweep.errors import IonsweepError, SpecError, also, checked, writing
from simcore.errors import suggest

Format = Literal["png", "svg", "pdf"]

_OPTIONS = ("measure", "x", "y", "size", "dpi", "title", "where")
_OTHER_FORMATS = ("jpg", "jpeg", "tif", "tiff", "eps", "ps", "gif", "webp", "bmp")


@dataclass(frozen=True)
class Figure:
    """Shows inline in a notebook."""

    data: bytes = field(repr=False)
    format: str
    _redraw: Callable[[str], bytes] | None = field(default=None, repr=False, compare=False)

    @checked
    def save(self, path: str | os.PathLike[str]) -> None:
        """In the format that the path's suffix names."""
        data, format = self.data, Path(path).suffix.lower()[1:]
        if format in _OTHER_FORMATS:
            raise IonsweepError(f"save as png, svg or pdf; for {format}, use sweep.plot().savefig")
        if format in get_args(Format) and format != self.format:
            if not self._redraw:
                raise IonsweepError(f"this figure is {self.format}; ask for it as {format}")
            data = self._redraw(format)
        with writing(path):
            Path(path).write_bytes(data)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy that is stored cannot reach the service."""
        return Figure, (self.data, self.format)

    def _repr_png_(self) -> bytes | None:
        return self.data if self.format == "png" else None

    def _repr_svg_(self) -> str | None:
        return self.data.decode() if self.format == "svg" else None


def as_query(options: Mapping[str, Any]) -> dict[str, Any]:
    """From Python's values to those of the route."""
    for key in (key for key in options if key not in _OPTIONS):
        raise also(TypeError, f"a figure has no option {key!r}; {suggest(key, _OPTIONS)}")
    query = {k: x for k, x in options.items() if x is not None and (k == "title" or str(x))}
    if "size" in query:
        query["size"] = "x".join(map(str, _listed(query["size"])))
    if not isinstance(where := query.get("where", {}), Mapping):
        raise SpecError("where is a dict of swept settings and values, as in {'channels.na': 500}")
    for path in (path for path, values in where.items() if not _listed(values)):
        raise SpecError(f"where needs at least one value of {path}")
    return query | {"where": [f"{k}={x}" for k, values in where.items() for x in _listed(values)]}


def _listed(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )

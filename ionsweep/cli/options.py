"""Flags that commands share. Each has an IONSWEEP_* variable."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer


def flag(name: str, help: str, *short: str, **more: Any) -> Any:
    variable = f"IONSWEEP_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", *short, envvar=variable, help=help, **more)


SpecPath = Annotated[Path, typer.Argument(help="A YAML or JSON spec, or an example's name.")]
Id = Annotated[str, typer.Argument(help="A sweep's name, its id, or the start of that.")]
Url = Annotated[str | None, flag("url", "The service. IONSWEEP_TOKEN is its token.")]
Out = Annotated[Path | None, flag("out", "The folder for tables and figures.")]
Workers = Annotated[int | None, flag("workers", "CPUs to use; by default all that it may.", min=1)]
Json = Annotated[bool, flag("json", "Print JSON.")]

"""The commands that help to write a spec. They need no service."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from ionsweep.cli import output
from ionsweep.cli.options import Json, Url, flag
from ionsweep.client import Client
from ionsweep.errors import writing
from simcore import documents
from simcore.errors import refuse, suggest

Name = Annotated[str | None, typer.Argument(help="Print this one in full.")]


def models(name: Name = None, url: Url = None, json: Json = False) -> None:
    """List the built-in models, or print one."""
    found = _fetch("models", url)
    if name:
        definition = _named(found, name, "model")["definition"]
        return output.print_json(definition) if json else print(documents.dump(definition), end="")
    return _list(found, json, "name", "description")


def methods(url: Url = None, json: Json = False) -> None:
    """List the methods."""
    _list(_fetch("methods", url), json, "name", "family", "description")


def examples(name: Name = None, json: Json = False) -> None:
    """List the example specs, or print one."""
    found = _fetch("examples", None)
    if name:
        example = _named(found, name.removesuffix(".yaml"), "example")
        return output.print_json(example) if json else print(example["text"], end="")
    return _list(found, json, "name", "description")


def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    from workers.spec.schema import spec_schema

    output.print_json({"$schema": "https://json-schema.org/draft/2020-12/schema"} | spec_schema())


def import_(
    file: Annotated[Path, typer.Argument(help="A NeuroML 2 network, cell or channel.")],
    out: Annotated[Path | None, flag("output", "Write the model here.", "-o")] = None,
    id: Annotated[str | None, flag("id", "Which cell or channel, if the file has several.")] = None,
    temperature: Annotated[float | None, flag("temperature", "In degrees C.")] = None,
    count: Annotated[
        list[str] | None, flag("count", "CHANNEL=N, in place of the implied count.")
    ] = None,
) -> None:
    """Turn a NeuroML 2 file into a model."""
    from simcore.importers.neuroml import import_model

    counts = dict(entry.partition("=")[::2] for entry in count or ())
    imported = import_model(file, id=id, temperature=temperature, counts=counts)
    for note in imported.notes:
        output.complain("note", note)
    if out and out.exists() and out.samefile(file):
        raise refuse("--output", "would overwrite the file that is imported", str(out))
    if out:
        with writing(out):
            out.write_text(imported.text, "utf-8")
    else:
        print(imported.text, end="")


def _fetch(what: str, url: str | None) -> list[dict[str, Any]]:
    if url:
        with Client(url) as client:
            return getattr(client, what)()
    from service.api import catalogue

    return [entry.model_dump() for entry in getattr(catalogue, what)()]


def _named(found: list[dict[str, Any]], name: str, what: str) -> dict[str, Any]:
    known = {entry["name"]: entry for entry in found}
    if name not in known:
        raise refuse("", f"unknown {what}; {suggest(name, known)}", name)
    return known[name]


def _list(found: list[dict[str, Any]], json: bool, *columns: str) -> None:
    rows = [{column: entry[column] for column in columns} for entry in found]
    return output.print_json(found) if json else output.print_rows(rows)


COMMANDS = (models, methods, examples, schema, import_)

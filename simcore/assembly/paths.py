"""Settings by dotted path, such as `stimulus.amplitude` or `channels.na`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel

from simcore.errors import refuse
from simcore.models.schema import Model, built_in, to_model
from simcore.protocol.samples import Samples
from simcore.protocol.settings import EVERY_TYPE, Settings
from simcore.protocol.stimuli import stimuli

S = TypeVar("S", bound=Settings)

_BY_TYPE = ("channels", "method")
# The keys of these are paths, or names of states, which may hold a dot.
_DOTS_ARE_THEIRS = re.compile(
    r"sweep|points|sample\.ranges|model\.channels\.\w+\.states|initial\.channels\.\w+"
    r"|fit\.parameters|fit\.targets\.\d+\.with"
)
_COUNTS = "|".join(
    name
    for kind in stimuli().values()
    for name, field in kind.model_json_schema(mode="serialization")["properties"].items()
    if any(each.get("type") == "integer" for each in field.get("anyOf", [field]))
)
_WHOLE = re.compile(
    rf"channels(\..*)?|trials|seed|(stimulus|inputs\.\w+)(\.\d+)?\.({_COUNTS})"
    r"|cable\.(nodes|(sections\.[^.]+\.)?compartments)"
)


def is_count(path: str) -> bool:
    return bool(_WHOLE.fullmatch(path.strip()))


def assign(settings: dict[str, Any], path: str, value: Any) -> dict[str, Any]:
    """A copy of `settings`, as written, with one value set."""
    head, *rest = path.split(".")
    inner = settings.get(head)
    if rest and head in _BY_TYPE and not isinstance(inner, dict | None):
        inner = {EVERY_TYPE: inner}
    elif rest and head == "model" and isinstance(inner, str | Model):
        model = to_model(inner)
        inner = (built_in(model) if isinstance(model, str) else model).plain()
    return settings | {head: _assigned(inner, rest, value, path)}


def nested(written: Any, path: str = "", *, overriding: bool = False) -> Any:
    """What is written at this path, with each dotted key in it turned into nested ones."""
    if _DOTS_ARE_THEIRS.fullmatch(path) or not isinstance(written, dict | list):
        return written
    if isinstance(written, list):
        if not written or not isinstance(written[0], dict):  # it may be a million samples
            return written
        return [nested(x, f"{path}.{i}") for i, x in enumerate(written)]
    inner = {key: nested(x, f"{path}.{key}".lstrip(".")) for key, x in written.items()}
    dotted = sorted((key for key in inner if "." in str(key)), key=lambda key: str(key).count("."))
    result = {key: x for key, x in inner.items() if key not in dotted}
    for key in dotted:
        head, _, rest = str(key).partition(".")
        # A model from a file is changed as a built-in is.
        if not overriding and (path or head != "model") and is_given(result, str(key).split(".")):
            raise refuse(f"{path}.{key}".lstrip("."), "is given twice, once with dots; keep one")
        if _DOTS_ARE_THEIRS.fullmatch(f"{path}.{head}".lstrip(".")):
            result[head] = _assigned(result.get(head), [rest], inner[key], key)
        elif path:
            result = _assigned(result, str(key).split("."), inner[key], f"{path}.{key}")
        else:
            result = assign(result, str(key), inner[key])
    return result


def is_given(node: Any, keys: Sequence[str]) -> bool:
    for key in keys:
        node = (
            dict(zip(map(str, range(len(node))), node, strict=True))
            if isinstance(node, list)
            else node
        )
        node = node.get(key) if isinstance(node, dict) else None
    return node is not None


def changed(settings: S, changes: Mapping[str, Any]) -> S:
    """Checked again with these values set. The parts that they leave alone are shared."""
    heads = {path.split(".")[0] for path in changes}
    fields = {key: lookup(settings, key) if key in heads else x for key, x in settings}
    for path, value in changes.items():
        fields = assign(fields, path, value)
    return type(settings).of(fields)


def _assigned(node: Any, keys: Sequence[str], value: Any, path: str) -> Any:
    if not keys:
        return value
    key, *rest = keys
    if isinstance(node, list):
        if key not in map(str, range(len(node))):
            parts = path.split(".")
            example = ".".join([*parts[: -len(keys)], "0", *keys[key.isdigit() :]])
            raise refuse(path, f"this is a list of {len(node)}; say which part, as in {example}")
        i = int(key)
        return [*node[:i], _assigned(node[i], rest, value, path), *node[i + 1 :]]
    if not isinstance(node, dict | bool | None):
        raise refuse(path, f"there is no {key!r} inside a plain value; shorten the path")
    node = node if isinstance(node, dict) else {}
    return node | {key: _assigned(node.get(key), rest, value, path)}


def lookup(settings: Settings, path: str) -> Any:
    """The value as it was understood, as plain data; None if there is none."""
    node: Any = settings
    if path.partition(".")[0] == "cable" and settings.cable is not False:
        node = {"cable": settings.geometry}
    for key in path.split("."):
        if node is settings.model and isinstance(node, str):
            node = built_in(node)
        if isinstance(node, Samples):
            node = node.plain()
        if isinstance(node, BaseModel):
            fields = {field.alias or name: name for name, field in type(node).model_fields.items()}
            node = getattr(node, fields[key]) if key in fields else None
        elif isinstance(node, list | tuple):
            node = {str(i): item for i, item in enumerate(node)}.get(key)
        else:
            node = node.get(key) if isinstance(node, dict) else None
    return _plain(node)


def _plain(node: Any) -> Any:
    if isinstance(node, dict):
        only_default = list(node) == [EVERY_TYPE]
        return node[EVERY_TYPE] if only_default else {k: _plain(x) for k, x in node.items()}
    if isinstance(node, list | tuple):
        return [_plain(item) for item in node]
    return node.plain() if isinstance(node, BaseModel | Samples) else node  # type: ignore[union-attr]

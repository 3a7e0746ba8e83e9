"""All the settings of a point: the common ones, and those that methods declare."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator, create_model

from simcore.documents.fields import one_of
from simcore.errors import within
from simcore.methods import method_names, methods
from simcore.protocol.settings import Settings


def _method(value: Any) -> Any:
    if not isinstance(value, dict):
        return one_of(value, method_names(), "method")
    methods = {}
    for channel, method in value.items():
        with within(channel):
            methods[channel] = one_of(method, method_names(), "method")
    return methods


_OPTIONS: dict[str, Any] = {
    method.options.key: (method.options, method.options())
    for method in methods().values()
    if method.options
}

FullSettings: type[Settings] = create_model(
    "FullSettings",
    __base__=Settings,
    method=Annotated[str | dict[str, str], BeforeValidator(_method)],
    **_OPTIONS,
)

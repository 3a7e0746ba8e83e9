"""A waveform's samples. A long one is held once in a process, however many points use it.

A spec may name one by its digest, once it has been stored. That name is then all that is passed on.
"""

from __future__ import annotations

import hashlib
import re
from functools import cached_property, lru_cache
from typing import Annotated, Any
from weakref import WeakValueDictionary

import numpy as np
from pydantic import Field, GetPydanticSchema, PlainSerializer, PlainValidator

from simcore.arrays import Array
from simcore.documents.fields import Current, Time, Voltage, checker
from simcore.errors import refuse
from simcore.protocol.waveforms import Track, placed, polyline

LONG = 10_000
"""Beyond so many samples, a waveform is never merged with other signals or written into a spec."""
REFERENCE = re.compile(r"sha256:[0-9a-f]{64}")

_ROUNDING = 1e-12
_known: WeakValueDictionary[str, Samples] = WeakValueDictionary()


class Samples:
    """Rows of time and value. Raises `SettingError` unless the times are in order."""

    def __init__(self, rows: Array, *, stored: bool = False) -> None:
        if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows):
            raise refuse("", "must be a list of [time, value] pairs")
        if not (sound := (np.abs(rows) < 1e100).all(axis=1) & (rows[:, 0] >= 0)).all():
            bad = int(np.argmin(sound))
            raise refuse(str(bad), "must be finite, at a time of 0 or more", rows[bad].tolist())
        if (i := first_fall(rows[:, 0])) is not None:
            before, after = rows[i - 1 : i + 1, 0].tolist()
            raise refuse(
                str(i), f"times must not fall, but {after!r} follows {before!r}; sort them"
            )
        self.rows = np.column_stack([np.maximum.accumulate(rows[:, 0]), rows[:, 1]]) + 0.0
        self.stored = stored
        if stored:
            _known[self.reference] = self

    @cached_property
    def reference(self) -> str:
        return f"sha256:{hashlib.sha256(self.rows.astype('<f8').tobytes()).hexdigest()}"

    @property
    def long(self) -> bool:
        return len(self.rows) > LONG

    def plain(self) -> Any:
        return self.reference if self.stored else self.rows.tolist()

    def canonical(self) -> Any:
        """The same whether it is stored or not."""
        return self.reference if self.long else self.rows.tolist()

    def track(
        self, before: float, delay: float | None, stop: float | None, duration: float
    ) -> Track:
        return _track(self, before, delay, stop, duration)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Samples) and self.reference == other.reference

    def __hash__(self) -> int:
        return hash(self.reference)

    def __repr__(self) -> str:
        return self.reference if self.long else repr(list(map(tuple, self.rows.tolist())))


def first_fall(times: Array) -> int | None:
    """The first that is before an earlier one. One that is so by rounding alone is not."""
    falls = times < np.maximum.accumulate(times) * (1 - _ROUNDING)
    return int(np.argmax(falls)) if falls.any() else None


@lru_cache(maxsize=8)
def _track(
    samples: Samples, before: float, delay: float | None, stop: float | None, duration: float
) -> Track:
    return Track([placed(polyline(samples.rows, before), delay, stop)], duration)


def _field(value_type: Any) -> tuple[Any, ...]:
    pairs: Any = Annotated[list[tuple[Time, value_type]], Field(min_length=1)]
    check = checker(pairs)

    def validate(value: Any) -> Samples:
        if isinstance(value, Samples):
            return value
        if isinstance(value, str) and REFERENCE.fullmatch(value):
            if (found := _known.get(value)) is None:
                raise refuse("", "names a waveform that is not stored here; send it again", value)
            return found
        if isinstance(value, np.ndarray) and value.dtype.kind in "fi":
            return Samples(value.astype(float))
        return Samples(np.array(check(value), float))

    any_value = GetPydanticSchema(lambda _, handler: handler(Any))
    return any_value, PlainValidator(validate, pairs | str), PlainSerializer(Samples.plain)


_OF_CURRENT, _OF_VOLTAGE = _field(Current), _field(Voltage)
CurrentSamples = Annotated[Samples, *_OF_CURRENT]
VoltageSamples = Annotated[Samples, *_OF_VOLTAGE]

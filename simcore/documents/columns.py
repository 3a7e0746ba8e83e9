"""Two columns of numbers, as amplifiers and spreadsheets write them."""

from __future__ import annotations

import csv
import re
import unicodedata
from itertools import islice
from typing import NamedTuple

import numpy as np

from simcore.arrays import Array
from simcore.documents import units
from simcore.documents.reading import decode_leniently
from simcore.errors import refuse

_DELIMITERS = ("\t", ";", " ", "|", ",")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*|,\d+)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MISSING = re.compile(r"|-+|\?|#.*|[-+]?(nan|inf)|n/?a|null|none", re.I)
_BRACKETED = re.compile(r"[(\[{]\s*(?:in )?([^()\[\]{}]+?)\s*[)\]}]")
_LONE_WORD = re.compile(r"(?<![^\W_])(?<![\d'\u2019/] )(?<!['\u2019/])[^\W\d_]+(?![^\W_])")
_UNIT_WORDS = {
    "A": "amp(ere)?s?",
    "V": "volts?",
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|milliseconds?",
    "us": "[u\u00b5\u03bc]secs?|microseconds?",
}
_TIME = re.compile(r"(t|time)($|[\W_])", re.I)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\ufeff": None, "\x1a": None})
_COMMENT = re.compile(r"%|//|```|#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #DIV/0!


class TwoColumns(NamedTuple):
    rows: Array
    lines: Array
    """Each row's line in the file, from 1."""
    units: tuple[str | None, str | None]
    """As the header gives them."""


def two_columns(data: bytes) -> TwoColumns:
    """The first is a time. Raises `SettingError` with the line."""
    lines = re.split(
        r"\r\n|\r|\n", unicodedata.normalize("NFKC", _text(data)).translate(_TYPOGRAPHY)
    )
    if lines[0].startswith("ATF"):  # Axon's second line is two numbers: the sizes of the header
        lines[:2] = "", ""
    delimiter = _delimiter(lines)
    first = next((i for i, line in enumerate(lines) if _is_data(_cells(line, delimiter))), None)
    if first is None:
        raise refuse("", "has no line with two plain numbers, the time and then the value")
    above = [(i, line) for i, line in enumerate(lines[:first], 1) if _cells(line, delimiter)]
    if above and _is_spoilt(cells := _cells(above[-1][1], delimiter), delimiter):
        _pair(cells, above[-1][0], delimiter)
    _check_none_is_missed(above, found := _header_units(above, delimiter))
    texts, numbers = list[str](), []
    for number, line in enumerate(islice(lines, first, None), first + 1):
        if (cells := _cells(line, delimiter)) and not _COMMENT.match(cells[0]):
            texts += _pair(cells, number, delimiter)
            numbers.append(number)
    _check_separators(texts, numbers, delimiter)
    rows = np.array([float(text.replace(",", ".")) for text in texts]).reshape(-1, 2)
    return TwoColumns(rows, np.array(numbers), found)


def _text(data: bytes) -> str:
    if data.startswith(
        (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"ABF", b"\x1f\x8b", b"\x93NUMPY", b"\x89HDF")
    ):
        raise refuse("", "is not a text file; export it as CSV")
    return decode_leniently(data)


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the empty ones."""
    if delimiter == " ":
        cells = [cell.strip('"') for cell in line.split()]
    elif '"' in line:
        cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
    else:
        cells = line.split(delimiter)
    return list(filter(None, map(str.strip, cells)))


def _delimiter(lines: list[str]) -> str:
    sample = lines[:: 1 + len(lines) // 500]

    def fit(delimiter: str) -> int:
        rows = (_cells(line, delimiter) for line in sample)
        return sum(len(row) > 1 and all(map(_NUMBER.fullmatch, row[:2])) for row in rows)

    return max(_DELIMITERS, key=fit)


def _is_data(cells: list[str]) -> bool:
    """A row with a hole or a slip in it counts too, so that it is not passed over as a title."""
    if len(cells) < 2 or _COMMENT.match(cells[0]):
        return False
    numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
    worded = any(re.search(r"[^\W\d]{2}", x) and not _MISSING.fullmatch(x) for x in cells)
    return numbers[0] and (numbers[1] or not worded)


def _is_spoilt(cells: list[str], delimiter: str) -> bool:
    """Whether the line just above the numbers is one of them with a bad time, and no header."""
    if len(cells) > 2 or _COMMENT.match(cells[0]) or not _NUMBER.fullmatch(cells[-1]):
        return False
    return len(cells) == 1 or delimiter != " " or bool(_MISSING.fullmatch(cells[0]))


def _pair(cells: list[str], line: int, delimiter: str) -> list[str]:
    if len(cells) == 2 and _NUMBER.fullmatch(cells[0]) and _NUMBER.fullmatch(cells[1]):
        return cells
    if len(cells) > 2 and all(map(_NUMBER.fullmatch, cells[:2])):
        commas = ", and write decimals with a point" * (delimiter == ",")
        message = f"has {len(cells)} columns; keep only the time and the value{commas}"
    elif len(cells) == 1 or any(map(_MISSING.fullmatch, cells)):
        message = "has a gap: it needs both a time and a value"
    else:
        message = "is not two numbers; remove it, or correct it"
    raise refuse("", f"line {line} {message}", delimiter.join(cells))


def _check_separators(texts: list[str], lines: list[int], delimiter: str) -> None:
    """A comma is a decimal one, unless it might also be between thousands."""
    commas = [i for i, text in enumerate(texts) if "," in text]
    if commas and (
        any("." in text for text in texts)
        or (delimiter != ";" and all(_GROUPED.fullmatch(texts[i]) for i in commas))
    ):
        message = "has a comma that may mark decimals or thousands; use a decimal point alone"
        raise refuse("", f"line {lines[commas[0] // 2]} {message}", texts[commas[0]])


def _header_units(above: list[tuple[int, str]], delimiter: str) -> tuple[str | None, str | None]:
    """From the last three of these numbered lines. The lowest that gives a unit holds."""
    found: tuple[str | None, str | None] = None, None
    for number, line in reversed(above[-3:]):
        if not (names := _two_names(line.lstrip("#%/ "), delimiter)):
            continue
        time, value = _units_in(*names)
        named = _TIME.match(names[0]) or units.dimension(time or "") == "time"
        if number != above[-1][0] and (all(found) or not named):
            continue  # a title
        if units.dimension(value or "") == "time" or _TIME.match(names[1]):
            raise refuse("", f"line {number} names the time second; put it first", line)
        if time and units.dimension(time) != "time":
            message = f"has the time in {time!r}; use one of {units.alternatives('ms')}"
            raise refuse("", f"line {number} {message}")
        found = found[0] or time, found[1] or (value and (units.known(value) or value))
    return found


def _two_names(line: str, delimiter: str) -> list[str] | None:
    """The header need not be divided as the numbers are."""
    for each in (delimiter, *_DELIMITERS):
        if each != " " and len(names := _cells(line, each)) == 2:
            return names
    spaced = re.split(
        r"(?<=[)\]}])\s+(?=\S)|\s{2,}(?![(\[{])", line.strip().replace('"', " ").strip()
    )
    return next(
        (x for x in (spaced, re.split(r"\s+(?![(\[{])", line.strip())) if len(x) == 2), None
    )


def _units_in(time: str, value: str) -> tuple[str | None, str | None]:
    """They stand in brackets, after the name, or alone in a row of their own."""

    def ending(name: str) -> str | None:
        name = name.rstrip("._ ")  # R and MATLAB write `I (pA)` as `I..pA.` and `I_pA_`
        tails = (_spelled(name[found.end() :]) for found in re.finditer(r"^|[_ /,.:-]+", name))
        return next(filter(units.known, tails), None)

    first, second = (_BRACKETED.findall(name)[-1:] for name in (time, value))
    of_time = _spelled(first[0]) if first else ending(time)
    if second or not (last := ending(value)):
        return of_time, _spelled(second[0]) if second else None
    # `V`, `Channel A` and `I_na` are names, unless the time shows that units are written so here.
    alike = of_time and not first and (_spelled(time) == of_time) == (_spelled(value) == last)
    plain = (
        _is_surely_a_unit(last)
        or not value.endswith(last)
        or (last.isupper() and value[-2:-1] == "_")
    )
    return of_time, last if last != "Na" and (alike or plain) else None


def _spelled(text: str) -> str:
    return next((unit for unit, x in _UNIT_WORDS.items() if re.fullmatch(x, text, re.I)), text)


def _is_surely_a_unit(word: str) -> bool:
    return len(word) > 1 and not word.islower() and units.known(word) == word.replace("\u03bc", "u")


def _check_none_is_missed(
    above: list[tuple[int, str]], found: tuple[str | None, str | None]
) -> None:
    """A word that looks like a unit must have been read, unless it is that of a number."""
    for number, line in above:
        for word in _LONE_WORD.findall(line):
            timed = units.dimension(unit := _spelled(word)) == "time"
            missed = (
                not found[0] and unit != "ms" if timed else not found[1] and _is_surely_a_unit(unit)
            )
            if missed:
                advice = "put the units just above the numbers, as in `time (s),current (pA)`"
                raise refuse(
                    "", f"line {number} has the unit {word!r}, but not by one column; {advice}"
                )

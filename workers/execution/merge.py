"""From a sweep's chunks to its tables: one Parquet file each, written as a stream."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import pyarrow as pa

from simcore.observables import LoggedObservable, observables
from simcore.version import RELEASE
from workers.figures.catalogue import figure_names
from workers.grid.columns import headline
from workers.searches import searches
from workers.spec.spec import Spec, spec_in
from workers.storage.folder import SweepFolder
from workers.storage.results import Results
from workers.storage.table_file import StoredTables, write_table
from workers.tables import points, records
from workers.tables.report import Report
from workers.tables.units import units_of
from workers.version import FORMAT_VERSION


class Merged(NamedTuple):
    tables: list[str]
    figures: list[str]
    warnings: list[str]


class _Stream(NamedTuple):
    name: str
    parts: Iterator[pa.Table]
    summary: Sequence[str] | None = ()
    """Those of its own columns that are worth printing. None for all."""
    units: Mapping[str, str] = {}


def merge(folder: SweepFolder) -> Merged:
    spec = spec_in(folder)
    report, resolved, names = Report(Results(folder, spec)), _resolved(spec), []
    for name, parts, summary, units in _streams(spec, report):
        if (first := next(parts, None)) is None:
            continue
        columns = first.column_names
        shown = headline(columns, spec) if summary is None else summary
        printed = [x for x in columns if x in shown or (shown and x in (*spec.paths, "flags"))]
        about = {
            "spec": resolved,
            "units": json.dumps(units_of(spec, columns, units)),
            "summary": json.dumps(printed),
            "version": RELEASE,
            "kernel_version": folder.version,
            "format_version": str(FORMAT_VERSION),
        }
        schema = first.schema.with_metadata({f"ionsweep.{key}": x for key, x in about.items()})
        with folder.store.writing(folder.table_path(name)) as file:
            write_table(file, schema, chain([first], parts), spec.paths)
        names.append(name)
    return Merged(names, figure_names(StoredTables(folder, tuple(names))), report.notices.lines())


def _streams(spec: Spec, report: Report) -> Iterator[_Stream]:
    yield _Stream("points", points.points_table(report), points.summary_columns(report))
    yield _Stream("trials", records.trials_table(report))
    for each in observables().values():
        if isinstance(each, LoggedObservable) and each.table:
            yield _Stream(each.table, records.observable_table(report, each))
    yield _Stream("sensitivity", points.sensitivity_table(report), None)
    for analysis in spec.analyses:
        for name, table in analysis.tables(report).items():
            summary = analysis.summary if name == analysis.kind else ()
            yield _Stream(name, iter([table]), summary, analysis.units(spec.point(0)))


def _resolved(spec: Spec) -> str:
    """A spec that gives these tables again, with the defaults of what is not swept written out."""
    settings = spec.point(0).settings
    understood = settings.model_dump(mode="json", by_alias=True, exclude_none=True)
    if any(map(spec.may_have, searches())):
        del understood["trials"]
    fixed = {key: value for key, value in understood.items() if not spec.sweeps(key)}
    outline = {"analyses": [a.model_dump(mode="json", by_alias=True) for a in spec.analyses]}
    return json.dumps(
        {k: x for k, x in (spec.document | fixed | outline).items() if k != "extends"}
    )

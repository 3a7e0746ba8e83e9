"""From a sweep's chunks to its tables: one Parquet file each, written as a stream."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from simcore.observables import LoggedObservable, observables
from simcore.protocol.stimuli import stimuli
from simcore.version import RELEASE
from workers.figures import figure_names
from workers.searches import searches
from workers.spec.spec import spec_in
from workers.storage.folder import SweepFolder
from workers.storage.results import Results
from workers.tables import points, records
from workers.tables.report import Report
from workers.version import FORMAT_VERSION

_ROW_GROUP = 100_000

_UNITS = {
    r"dt|duration|burn_in|latency(_mean|_std)?|isi_mean|record\.every": "ms",
    r"v_(mean|std)|clamp\.(holding|voltage)|initial\.voltage": "mV",
    r"firing_rate": "Hz",
    r"open\.\w+\.mean": "channels",
    **{rule: unit for each in observables().values() for rule, unit in each.units.items()},
    r"cpu_seconds": "s",
    **{rf"stimulus\.(\d+\.)?{k}": x for kind in stimuli().values() for k, x in kind.units.items()},
}


class Merged(NamedTuple):
    tables: list[str]
    figures: list[str]
    warnings: list[str]


def merge(folder: SweepFolder) -> Merged:
    report = Report(Results(folder, spec_in(folder)))
    resolved, names = _resolved(report), []
    for name, parts, units in _streams(report):
        if (first := next(parts, None)) is None:
            continue
        about = {
            "spec": resolved,
            "units": json.dumps(_units(report, first.column_names, units)),
            "version": RELEASE,
            "kernel_version": folder.version,
            "format_version": str(FORMAT_VERSION),
        }
        schema = first.schema.with_metadata({f"ionsweep.{key}": x for key, x in about.items()})
        _write(folder, name, schema, chain([first], parts), report.grid.paths)
        names.append(name)
    return Merged(names, figure_names(folder, names), report.notices.lines())


def _streams(report: Report) -> Iterator[tuple[str, Iterator[pa.Table], dict[str, str]]]:
    yield "points", points.points_table(report), {}
    yield "trials", records.trials_table(report), {}
    for each in observables().values():
        if isinstance(each, LoggedObservable):
            yield each.table, records.observable_table(report, each), {}
    yield "sensitivity", points.sensitivity_table(report), {}
    for analysis in spec_in(report.results.folder).analyses:
        for name, table in analysis.tables(report).items():
            yield name, iter([table]), analysis.units()


def _write(
    folder: SweepFolder, name: str, schema: pa.Schema, parts: Iterable[pa.Table], swept: list[str]
) -> None:
    repetitive = [f.name for f in schema if f.name in swept or f.type != pa.float64()]
    options = {"compression": "zstd", "use_dictionary": repetitive, "write_page_checksum": True}
    with (
        folder.store.writing(folder.table_path(name)) as file,
        pq.ParquetWriter(file, schema, **options) as writer,
    ):
        held: list[pa.Table] = []
        rows = 0
        for part in parts:
            held.append(part)
            rows += len(part)
            if rows >= _ROW_GROUP or len(held) > 1000:
                writer.write_table(pa.concat_tables(held), _ROW_GROUP)
                held, rows = [], 0
        if held:
            writer.write_table(pa.concat_tables(held), _ROW_GROUP)


def _resolved(report: Report) -> str:
    """A spec that gives these tables again, with the defaults of what is not swept written out."""
    spec = spec_in(report.results.folder)
    settings = spec.point(0).settings
    understood = settings.model_dump(mode="json", by_alias=True, exclude_none=True)
    if any(map(spec.may_have, searches())):
        del understood["trials"]
    fixed = {key: value for key, value in understood.items() if not spec.sweeps(key)}
    outline = {"analyses": [a.model_dump(mode="json") for a in spec.analyses]}
    return json.dumps(
        {k: x for k, x in (spec.document | fixed | outline).items() if k != "extends"}
    )


def _units(report: Report, columns: list[str], own: dict[str, str]) -> dict[str, Any]:
    current = (
        None if report.grid.sweeps("model") else report.results.point(0).cell.model.current_unit
    )

    def unit_of(column: str) -> str | None:
        measure = re.sub("_(se|low|high)$", "", column)
        rules = _UNITS if column in report.grid.paths else own | _UNITS
        unit = next((unit for rule, unit in rules.items() if re.fullmatch(rule, measure)), None)
        return (
            unit_of(unit)
            if unit and unit in report.grid.paths
            else current
            if unit == "current"
            else unit
        )

    return {column: unit for column in columns if (unit := unit_of(column))}

"""L1 distances between histograms, as in Anderson, Ermentrout and Thomas (2015), Fig. 6."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from simcore.errors import refuse
from simcore.estimators import NotEstimable
from simcore.estimators.histograms import Histogram, l1
from simcore.paths import assign
from workers.analyses._comparison import Comparison

if TYPE_CHECKING:
    from workers.report import Report
    from workers.spec import Spec

COLUMNS = ("l1_voltage", "l1_full", "l1_voltage_floor", "l1_full_floor")


class L1(Comparison):
    kind: Literal["l1"] = "l1"
    reference: Any = "exact"

    @property
    def shares_bins(self) -> str:
        return self.between

    def recording(self, settings: dict[str, Any]) -> dict[str, Any]:
        record = settings.get("record")
        given = isinstance(record, dict) and record.get("histogram")
        return settings if given else assign(settings, "record.histogram", True)

    def check(self, spec: Spec) -> None:
        super().check(spec)
        moving = next(axis.paths for axis in spec.axes if self.between in axis.paths)
        if any(path == "record" or path.startswith("record.histogram") for path in moving):
            raise refuse("between", "points that are compared must share their bins", self.between)

    def tables(self, report: Report) -> dict[str, pa.Table]:
        histogram, rows = lru_cache(maxsize=2)(report.results.histogram), []
        for index, reference in self.pairs(report):
            if index != reference:
                rows.append(row := {"point": index})
            if reference is None or index == reference:
                continue
            with report.estimating(self.kind, [index]):
                report.require_sound(index)
                report.require_sound(reference)
                row |= self._distances(
                    report, index, reference, histogram(reference), histogram(index)
                )
        rows.sort(key=lambda row: row["point"])
        return {self.kind: report.table(rows, COLUMNS)}

    def _distances(
        self, report: Report, index: int, reference: int, a: Histogram, b: Histogram
    ) -> dict[str, Any]:
        if not len(a.keys) or not len(b.keys):
            raise NotEstimable("null, since there are no samples; lower record.every")
        row = dict(zip(COLUMNS[::2], l1(a, b, full=False), strict=True))
        if math.isnan(row["l1_voltage_floor"]):
            report.warn("l1: the floor is null, since there are too few samples", [index])
        if (
            report.results.point(index).counts_by_name
            == report.results.point(reference).counts_by_name
        ):
            return row | dict(zip(COLUMNS[1::2], l1(a, b, full=True), strict=True))
        report.warn("l1: l1_full is null, since the channel counts differ", [index])
        return row


ANALYSIS = L1

"""Searches as rounds of one sweep, and what becomes of a damaged store."""

import asyncio
from types import SimpleNamespace

import pytest

from simcore.errors import SettingError
from tests.support import PULSE, RANVIER, TINY, rows
from workers.analyses.firing_efficiency import FiringEfficiency
from workers.execution import in_process
from workers.execution.in_process import InProcess, run_in_process
from workers.execution.merge import merge
from workers.execution.runner import Runner
from workers.grid.limits import Limits
from workers.planning import points
from workers.searches import Finding, Request, Searcher
from workers.searches.precision import Precision
from workers.spec.spec import spec_in
from workers.storage.bundles import DamagedChunk
from workers.storage.results import Results


class Bisection(Searcher):
    """For the amplitude at which a cell without noise begins to fire."""

    def __init__(self):
        self.low, self.high = 0.0, 16.0

    def tell(self, changes, summary):
        if changes and summary.outcome.spikes:
            self.high = min(self.high, changes["stimulus.amplitude"])
        elif changes:
            self.low = max(self.low, changes["stimulus.amplitude"])

    def ask(self):
        middle = {"stimulus.amplitude": (self.low + self.high) / 2}
        return [Request(2), Request(1, middle)] if self.high - self.low > 0.1 else []

    def finding(self):
        return Finding({"half_width": self.high})


def test_a_search_may_ask_for_points_of_its_own(run, monkeypatch):
    monkeypatch.setattr(Precision, "begin", lambda self, point: Bisection())
    plain = RANVIER | {"method": "deterministic", "sweep": {"stimulus.width": [0.1, 0.2]}}
    sweep = run(plain | {"precision": {"measure": "v_mean", "half_width": 1}})
    assert sweep.table("trials").equals(run(plain | {"trials": 2}).table("trials"))
    for row in rows(sweep):
        around = [row["half_width"] - 1 / 16, row["half_width"]]
        pulse = PULSE | {"width": row["stimulus.width"]}
        near = run(plain | {"stimulus": pulse, "sweep": {"stimulus.amplitude": around}})
        assert near.table("points")["firing_efficiency"].to_pylist() == [0, 1]
    # An extension finds every candidate in the store.
    again = sweep.extend(name="again")
    assert all(piece.source for piece in Results(again.folder, spec_in(again.folder)).pieces)


def test_reading_leaves_a_damaged_chunk_and_the_runner_repairs_it(tmp_path):
    sweep = run_in_process(RANVIER | {"trials": 400}, str(tmp_path), chunk_seconds=0.001)
    before, chunks = sweep.table("trials"), sorted(tmp_path.glob("**/chunks/*"))
    assert len(chunks) > 3
    for path in chunks[:2]:
        path.write_bytes(path.read_bytes()[:-50])
    written = [path.stat().st_mtime_ns for path in chunks[2:]]
    with pytest.raises(DamagedChunk):
        merge(sweep.folder)
    assert all(path.exists() for path in chunks)
    status = SimpleNamespace(progress=0.0, seconds_left=None)
    asyncio.run(Runner(InProcess(), Limits(), 0.001).run(sweep.folder, status))
    assert sweep.table("trials").equals(before) and 0.5 <= status.progress < 1
    assert [path.stat().st_mtime_ns for path in chunks[2:]] == written


def test_two_ways_of_counting_trials_are_refused(run):
    with pytest.raises(SettingError, match="precision: takes the place of trials"):
        run(TINY | {"precision": {"measure": "v_mean", "half_width": 1}})


def test_what_an_analysis_records_may_follow_a_swept_setting(run, monkeypatch):
    def recording(self, settings):
        return settings | {"record": {"traces": 1, "every": settings["duration"] / 2}}

    monkeypatch.setattr(FiringEfficiency, "recording", recording)
    axes = {"duration": [1, 2], "stimulus.amplitude": [5]}
    sweep = run(TINY | {"sweep": axes, "analyses": ["firing_efficiency"]})
    assert sweep.table("traces")["time"].to_pylist() == [0, 0.5, 1, 0, 1, 2]


def test_a_searchs_row_has_the_flags_and_the_cost_of_its_candidates(run, monkeypatch):
    class Coarse(Bisection):
        def tell(self, changes, summary):
            self.high = 0.0

        def ask(self):
            return [Request(8, {"dt": 0.005})] if self.high else []

    monkeypatch.setattr(Precision, "begin", lambda self, point: Coarse())
    (row,) = rows(run(RANVIER | {"precision": {"measure": "v_mean", "half_width": 1}}))
    assert "failed_trials" in row["flags"] and row["cpu_seconds"] > 0


class Noting(InProcess):
    def __init__(self):
        self.tasks = []

    async def call(self, function, *args):
        self.tasks.append(getattr(function, "func", function).__name__)
        return function(*args)


def noted(spec, store, monkeypatch):
    monkeypatch.setattr(in_process, "InProcess", lambda: executor)
    executor = Noting()
    return run_in_process(spec, str(store)), executor.tasks


def test_a_tiny_sweep_is_one_task(tmp_path, monkeypatch):
    sweep, tasks = noted(RANVIER | {"trials": 8}, tmp_path, monkeypatch)
    assert tasks == ["open_sweep"]
    assert len(sweep.table("trials")) == 8


def test_points_planned_in_blocks_give_the_same_tables(tmp_path, monkeypatch):
    # The first blocks alone would make these columns whole numbers, and nulls.
    listed = [{"channels": 100}, {"channels": 200}, {"channels": {"na": 300}, "burn_in": 0.01}]
    spec = RANVIER | {"trials": 2, "points": listed, "sweep": {"seed": [0, 1, 2]}}
    whole = run_in_process(spec, str(tmp_path / "whole"))
    monkeypatch.setattr(points, "BLOCK", 2)
    sweep, tasks = noted(spec, tmp_path / "blocks", monkeypatch)
    assert tasks.count("plan_block") == 5
    assert sweep.table("trials").equals(whole.table("trials"))
    assert not list(tmp_path.glob("**/blocks/*.parquet"))

"""Feeds trials through a kernel's lanes. Compiled once, for every model and method."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from simcore.arrays import Array
from simcore.kernels import layout
from simcore.lanes.lowering import CAPACITY, ENTRIES, PASSES
from simcore.lanes.native import compiled, helper
from simcore.lanes.random import GOLDEN, MIXERS


class Jobs(NamedTuple):
    """A batch's trials. Each is a job, and the jobs are numbered in the order in which they start.

    With `together` = 2 the points come in pairs, which form one group, and their jobs alternate.
    """

    together: int
    first_jobs: Array
    """For each group, and last the number of jobs."""
    first_trials: Array
    sampled_below: Array
    """For each group: trials from this number on take no samples."""
    starts: Array
    """[point, row]"""
    keys: Array
    """[point, 2]: the name of its random streams."""
    draws: Array
    """[point, draw]: the first row, the number of rows (0 for no draw), and the label."""
    kept_rows: Array


class Lanes(NamedTuple):
    """All that changes as a batch runs."""

    rows: Array
    """[row, lane]"""
    control: Array
    kept: Array
    """[job, kept row], filled in as each job ends."""


# After the kernel's four words of `control`.
NEXT_JOB, NEXT_GROUP, FINISHED = 4, 5, 6
IDLE = -1

_U = np.uint64


@intrinsic
def _call(typing: Any, address: Any, rows: Any, log: Any, control: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        arrays = zip(signature.args[1:], args[1:], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in data])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), data)
        return context.get_dummy_value()

    return types.void(address, rows, log, control), generate


@helper
def _mix(x: Any) -> Any:
    """SplitMix64's finaliser, a bijection: different trials of a point get different states."""
    x = (x ^ (x >> _U(30))) * _U(MIXERS[0])
    x = (x ^ (x >> _U(27))) * _U(MIXERS[1])
    return x ^ (x >> _U(31))


@helper
def _word(key: Any, trial: int, n: int) -> Any:
    return _mix(_mix(_mix(key[0] + _U(trial) * _U(GOLDEN)) ^ key[1]) + _U(n + 1) * _U(GOLDEN))


@helper
def _binomial_quantile(n: float, p: float, u: float) -> float:
    """By inversion, so that close settings on one stream start from close counts."""
    flipped = p > 0.5
    if flipped:
        p, u = 1 - p, 1 - u
    k = 0.0
    if p > 0 and n > 0:
        k = max(0.0, np.floor(n * p - 8.5 * math.sqrt(n * p * (1 - p))))
        ways = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) if k else 0.0
        mass = math.exp(ways + k * math.log(p) + (n - k) * math.log1p(-p))
        while u > mass and k < n and (k < n * p or mass > 1e-18):
            u -= mass
            mass *= (n - k) / (k + 1) * (p / (1 - p))
            k += 1
    return n - k if flipped else k


@helper
def _sum(rows: Any, lane: int, first: int, stop: int) -> float:
    total = 0.0
    for row in range(first, stop):
        total += rows[row, lane]
    return total


@helper
def _draw_counts(
    rows: Any, lane: int, first: int, states: int, label: int, key: Any, trial: int
) -> None:
    """Replace a population's expected counts by a multinomial draw, from the words at `label`."""
    left = np.rint(_sum(rows, lane, first, first + states))
    for i in range(first, first + states):
        u = ((_word(key, trial, label + i - first) >> _U(12)) + 0.5) * 2.0**-52
        rest = _sum(rows, lane, i, first + states)
        rows[i, lane] = _binomial_quantile(left, rows[i, lane] / rest, u) if rest > 0 else 0.0
        left -= rows[i, lane]


@helper
def _start_next_job(lanes: Lanes, jobs: Jobs, lane: int) -> None:
    rows, control, job = lanes.rows, lanes.control, lanes.control[NEXT_JOB]
    control[NEXT_JOB] += 1
    while job >= jobs.first_jobs[control[NEXT_GROUP] + 1]:
        control[NEXT_GROUP] += 1
    group = control[NEXT_GROUP]
    point = group * jobs.together + job % jobs.together
    trial = jobs.first_trials[group] + (job - jobs.first_jobs[group]) // jobs.together
    for row in range(len(rows)):
        rows[row, lane] = jobs.starts[point, row]
    rows[layout.JOB, lane], rows[layout.STATUS, lane] = job, layout.RUNNING
    rows[layout.NEXT_SAMPLE, lane] = 0.0 if trial < jobs.sampled_below[group] else np.inf
    key, words = jobs.keys[point], rows.view(np.uint64)
    for i in range(layout.RANDOM_WORDS):
        words[layout.RANDOM + i, lane] = _word(key, trial, -2 - i)
    for draw in jobs.draws[point]:
        if draw[1]:
            _draw_counts(rows, lane, draw[0], draw[1], draw[2], key, trial)


@helper
def _serve(lanes: Lanes, jobs: Jobs, lane: int) -> bool:
    """See to what a lane has stopped for. True if it then has a job."""
    rows, job = lanes.rows, int(lanes.rows[layout.JOB, lane])
    if job != IDLE and rows[layout.STATUS, lane] >= layout.DONE:
        for i in range(len(jobs.kept_rows)):
            lanes.kept[job, i] = rows[jobs.kept_rows[i], lane]
        lanes.control[FINISHED] += 1
        rows[layout.JOB, lane] = IDLE
    if rows[layout.JOB, lane] == IDLE and lanes.control[NEXT_JOB] < jobs.first_jobs[-1]:
        _start_next_job(lanes, jobs, lane)
    return rows[layout.JOB, lane] != IDLE


@helper
def _shadow(rows: Array, together: int, live: int) -> None:
    """Make each lane that has stopped for good a copy of a live one, but with no job."""
    words = rows.view(np.uint64)
    for lane in range(0, rows.shape[1], together):
        last = lane + together - 1
        if max(rows[layout.STATUS, lane], rows[layout.STATUS, last]) != layout.RUNNING:
            for side in range(together):
                for row in range(len(rows)):
                    words[row, lane + side] = words[row, live + side]
                rows[layout.JOB, lane + side] = IDLE


@compiled
def drive(kernel: int, log: Array, lanes: Lanes, jobs: Jobs) -> None:
    """Run until the passes are spent, the log is full or every job is finished.

    Invariant: whenever the kernel is called, every lane is running. One with no job left repeats
    another's work, so the kernel needs no notion of an idle lane. The kernel returns as soon as any
    lane's trial ends.
    """
    control = lanes.control
    while control[PASSES] > 0 and control[ENTRIES] < control[CAPACITY]:
        live = -1
        for lane in range(lanes.rows.shape[1]):
            if _serve(lanes, jobs, lane) and live < 0:
                live = lane
        if live < 0:
            return
        _shadow(lanes.rows, jobs.together, live)
        _call(kernel, lanes.rows, log, control)
        control[PASSES] -= 1


def load() -> None:
    """Compile `drive` or read it from the cache, by a call that has no pass to spend."""
    whole, real = np.zeros(FINISHED + 1, np.int64), np.zeros((1, 1))
    keys, draws = np.zeros((1, 2), np.uint64), np.zeros((1, 1, 3), np.int64)
    jobs = Jobs(1, whole, whole, whole, real, keys, draws, whole)
    drive(0, np.zeros((1, 1, 1)), Lanes(real, whole, real), jobs)

"""Feeds trials through a kernel's lanes. Compiled once, for every model and method."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from simcore.kernels import layout
from simcore.lanes.compiler import compiled, helper
from simcore.lanes.lowering import CAPACITY, ENTRIES, PASSES
from simcore.lanes.random import GOLDEN, MIXERS

# Columns of `ranges`: a run of trials of one point, and the job numbers it has.
POINT, FIRST_TRIAL, FIRST_JOB, END_JOB, SAMPLED_BELOW = range(5)
# After the kernel's three words of `control`.
NEXT_JOB, NEXT_SPAN, FINISHED = 3, 4, 5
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
def _enter_knot(rows: Any, lane: int, knots: Any, at: int) -> None:
    rows[layout.SINCE, lane], rows[layout.EDGE, lane] = knots[at, 0], knots[at + 1, 0]
    rows[layout.LEVEL, lane], rows[layout.SLOPE, lane] = knots[at, 1], knots[at, 2]
    rows[layout.STATUS, lane] = layout.RUNNING


@compiled(
    "void(i8, f8[:, ::1], f8[:, :, ::1], i8[::1], i8[::1], i8, i8, i8[:, ::1], f8[:, ::1],"
    " u8[:, ::1], i8[:, :, ::1], f8[:, ::1], i8[::1], i8[::1], f8[:, ::1])"
)
def drive(
    kernel: int,
    rows: Any,
    log: Any,
    control: Any,
    knot_of_lane: Any,
    together: int,
    jobs: int,
    ranges: Any,
    templates: Any,
    keys: Any,
    draws: Any,
    knots: Any,
    first_knots: Any,
    outputs: Any,
    results: Any,
) -> None:
    """Run until the passes are spent, the log is full or every job is finished.

    Lanes are filled `together` at a time. Those with no job left shadow a live one, so the kernel
    needs no notion of an idle lane.
    """
    width, words = rows.shape[1], rows.view(np.uint64)
    while control[PASSES] > 0 and control[ENTRIES] < control[CAPACITY]:
        live = -1
        for lane in range(width):
            job = int(rows[layout.JOB, lane])
            if job != IDLE and rows[layout.STATUS, lane] == layout.AT_EDGE:
                knot_of_lane[lane] += 1
                _enter_knot(rows, lane, knots, knot_of_lane[lane])
            if job != IDLE and rows[layout.STATUS, lane] >= layout.DONE:
                for i in range(len(outputs)):
                    results[job, i] = rows[outputs[i], lane]
                control[FINISHED] += 1
                job = IDLE
                rows[layout.JOB, lane] = IDLE
            if job == IDLE and control[NEXT_JOB] < jobs:
                job = control[NEXT_JOB]
                control[NEXT_JOB] += 1
                # Jobs of paired ranges alternate, so that a pair lands in neighbouring lanes.
                side = job % together
                while job >= ranges[control[NEXT_SPAN], END_JOB]:
                    control[NEXT_SPAN] += 1
                part = ranges[control[NEXT_SPAN]]
                point, trial = (
                    part[POINT] + side,
                    part[FIRST_TRIAL] + (job - part[FIRST_JOB]) // together,
                )
                for row in range(len(rows)):
                    rows[row, lane] = templates[point, row]
                rows[layout.JOB, lane] = job
                rows[layout.NEXT_SAMPLE, lane] = 0.0 if trial < part[SAMPLED_BELOW] else np.inf
                for i in range(6):
                    words[layout.RANDOM + i, lane] = _word(keys[point], trial, -2 - i)
                for p in range(draws.shape[1]):
                    first, states, label = (
                        draws[point, p, 0],
                        draws[point, p, 1],
                        draws[point, p, 2],
                    )
                    if states:
                        _draw_counts(rows, lane, first, states, label, keys[point], trial)
                knot_of_lane[lane] = first_knots[point]
                _enter_knot(rows, lane, knots, knot_of_lane[lane])
            if job != IDLE and live < 0:
                live = lane
        if live < 0:
            return
        for lane in range(width):
            waiting = rows[layout.STATUS, lane] != layout.RUNNING
            waiting |= together > 1 and rows[layout.STATUS, lane ^ 1] != layout.RUNNING
            if waiting and lane % together == 0:
                for side in range(together):
                    for row in range(len(rows)):
                        words[row, lane + side] = words[row, live + side]
                    rows[layout.JOB, lane + side] = IDLE
        _call(kernel, rows, log, control)
        control[PASSES] -= 1

"""Empties a kernel's log into spikes, traces, moments and histograms."""

from __future__ import annotations

from typing import Any

import numpy as np

from simcore.kernels import layout
from simcore.lanes.native import compiled, helper

# Columns of `plans`, which say for each part what to keep.
(
    FIRST_JOB,
    FIRST_TRIAL,
    SPIKES,
    TRACES,
    FIRST_MEASURED,
    SAMPLES,
    MOMENTS_AT,
    GROUPS,
    BINS,
    LOW,
    HIGH,
    SEGMENTS,
    BLOCKS,
) = range(13)


@helper
def _count(keys: Any, counts: Any, key: Any, n: int) -> int:
    """Add to an open-addressed table; 1 if the key is new."""
    mixed = np.uint64(0)
    for part in key:
        mixed = (mixed + np.uint64(part)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    slot = np.int64(mixed & np.uint64(len(counts) - 1))
    while counts[slot]:
        same = True
        for i in range(len(key)):
            same &= keys[slot, i] == key[i]
        if same:
            counts[slot] += n
            return 0
        slot = (slot + 1) & (len(counts) - 1)
    for i in range(len(key)):
        keys[slot, i] = key[i]
    counts[slot] = n
    return 1


@compiled
def rehash(old_keys: Any, old_counts: Any, keys: Any, counts: Any) -> None:
    for slot in range(len(old_counts)):
        if old_counts[slot]:
            _count(keys, counts, old_keys[slot], old_counts[slot])


@compiled
def collect(
    log: Any,
    plans: Any,
    left_out: Any,
    spikes: Any,
    traces: Any,
    moments: Any,
    keys: Any,
    counts: Any,
    key: Any,
) -> tuple[int, int, int]:
    """Returns the spikes and trace samples written, and the bins newly used. `key` is scratch."""
    channels = log.shape[1] - layout.LOG_OPEN
    spiked = traced = occupied = 0
    for lane in range(log.shape[2]):
        known, part, trial, first_moment, ignored = -1.0, 0, 0, 0, False
        for e in range(len(log)):
            job = log[e, layout.LOG_JOB, lane]
            if job == layout.NO_JOB:
                continue
            if job != known:
                known, ignored = job, left_out[int(job)]
                while part + 1 < len(plans) and plans[part + 1, FIRST_JOB] <= job:
                    part += 1
                trial = int(plans[part, FIRST_TRIAL] + job - plans[part, FIRST_JOB])
                group = (trial - int(plans[part, FIRST_TRIAL])) % max(int(plans[part, GROUPS]), 1)
                first_moment = int(plans[part, MOMENTS_AT] + group * plans[part, SAMPLES])
            if log[e, layout.LOG_SAMPLE, lane] == layout.SPIKE:
                if plans[part, SPIKES]:
                    spikes[spiked, 0], spikes[spiked, 1] = job, log[e, layout.LOG_TIME, lane]
                    spiked += 1
                continue
            if trial < plans[part, TRACES]:
                for field in range(log.shape[1]):
                    traces[traced, field] = log[e, field, lane]
                traced += 1
            if ignored:
                continue
            sample = int(log[e, layout.LOG_SAMPLE, lane] - plans[part, FIRST_MEASURED])
            if sample >= 0 and plans[part, GROUPS]:
                moments[first_moment + sample, 0] += 1
                for c in range(channels):
                    opened = log[e, layout.LOG_OPEN + c, lane]
                    moments[first_moment + sample, 1 + c] += opened
                    moments[first_moment + sample, 1 + channels + c] += opened * opened
            if sample > 0 and plans[part, BINS]:
                bins, segments = plans[part, BINS], int(plans[part, SEGMENTS])
                low, high = plans[part, LOW], plans[part, HIGH]
                place = (log[e, layout.LOG_VOLTAGE, lane] - low) / (high - low)
                segment = (sample - 1) * segments // int(plans[part, SAMPLES] - 1)
                key[0], key[1] = part, (trial * segments + segment) % int(plans[part, BLOCKS])
                key[2] = min(max(place * bins, 0.0), bins - 1)
                if not -1e-9 <= place <= 1 + 1e-9:
                    key[2] = -1 if place < 0 else bins
                for c in range(channels):
                    key[3 + c] = np.floor(log[e, layout.LOG_OPEN + c, lane] + 0.5)
                occupied += _count(keys, counts, key, 1)
    return spiked, traced, occupied

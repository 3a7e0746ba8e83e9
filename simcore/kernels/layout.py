"""What the traced kernels and the driver agree on."""

from __future__ import annotations

LONE, NARROW, WIDE, WIDEST = 1, 4, 8, 16  # lanes

# The first rows of every kernel, which the driver reads and writes.
STATUS, JOB, NEXT_SAMPLE, RANDOM = range(4)
RANDOM_WORDS = 6  # four of generator state, then two of key

RUNNING = 0
DONE, DIVERGED, BAD_RATE, STALLED, BROKEN_BOUND, SLIDING, RUNAWAY = range(2, 9)
NEGLIGIBLE_RATE = 1e-12  # per ms: a rate that should be 0 may come out this far below

# A log entry holds these, then each channel type's open count, then `Structure.logged`.
# A spike has no sample number.
LOG_JOB, LOG_SAMPLE, LOG_TIME, LOG_VOLTAGE, LOG_OPEN = range(5)
SPIKE = -1.0
# A cable logs these too. The first has the time, the compartment and the spike's name; the second
# has the time, the voltage and the compartment. The third is a sample whose number is this, less
# its compartment.
SITE_SPIKE, PLACE_SAMPLE, SITE_SAMPLE = -2.0, -3.0, -4.0
ORIGINS = 2**20
"""A spike's name is this times its number in the trial, plus the compartment where it began."""
NO_JOB = -1.0

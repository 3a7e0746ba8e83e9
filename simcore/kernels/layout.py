"""What the traced kernels and the driver agree on."""

NARROW, WIDE = 4, 8  # lanes

FIXED_ROWS = ("status", "job", "fresh", "next_sample", "edge", "since", "level", "slope")
STATUS, JOB, FRESH, NEXT_SAMPLE, EDGE, SINCE, LEVEL, SLOPE = range(len(FIXED_ROWS))
RANDOM = len(FIXED_ROWS)  # four words of generator state, then two of key

RUNNING, AT_EDGE, DONE, DIVERGED, BAD_RATE, STALLED, BROKEN_BOUND, SLIDING, RUNAWAY = range(9)

# A log entry holds these, then each channel type's open count. A spike has no sample number.
LOG_JOB, LOG_SAMPLE, LOG_TIME, LOG_VOLTAGE, LOG_OPEN = range(5)
SPIKE = -1.0
NO_JOB = -1.0

# The rows that are a finished trial's result; then CHANNEL_OUTPUTS for each channel type.
OUTPUTS = (
    "status",
    "spikes",
    "first_spike",
    "isi_sum",
    "isi_squares",
    "origin",
    "v_sum",
    "v_squares",
)
CHANNEL_OUTPUTS = ("open_sum", "open_time", "openings", "closings")

# Rows whose names begin so are a trial's evidence for the checks: a largest value, or a sum.
PEAK, SUM = "peak.", "sum."

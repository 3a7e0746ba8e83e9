"""Timings, as ratios measured in one run. `make bench`, or `make bench ONLY="peers load"`."""

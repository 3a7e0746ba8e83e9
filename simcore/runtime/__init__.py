"""Code that runs: it feeds trials through compiled kernels and gathers what they give."""

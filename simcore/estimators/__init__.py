"""Statistics with their uncertainty. Arrays in, numbers out."""


class NotEstimable(ValueError):
    """The data do not determine the estimate. The message says why."""

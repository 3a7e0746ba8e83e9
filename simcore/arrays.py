"""The names that annotations give to arrays."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

Columns = dict[str, Array]
"""Arrays by name. Their first axis runs over the rows of a table."""

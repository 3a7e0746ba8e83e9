"""The time loops that methods plug into, and the machinery that runs trials through them."""

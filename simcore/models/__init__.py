"""A cell's equations: as their author writes them, and parsed into channels and schemes."""

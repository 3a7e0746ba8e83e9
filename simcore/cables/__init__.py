"""A cell's shape: as it is written, and cut into compartments. Lengths are um."""

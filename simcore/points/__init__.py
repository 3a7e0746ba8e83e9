"""One point of a sweep, as frozen data, and what follows from that data alone."""

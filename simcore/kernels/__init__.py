"""Traced code: Python whose arithmetic is recorded once, and compiled into a time loop."""

"""Models from other simulators' formats."""

"""What is done to a cell: the settings of a run, its stimuli and its clamp."""

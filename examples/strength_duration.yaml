name: Strength-duration curve of a node of Ranvier
description: >-
  The threshold of a pulse at each width, found without a grid. The rheobase is that of the longest
  pulse, and the chronaxie is the width at which the threshold is twice that.
model: ranvier
duration: 4
stimulus: {kind: pulse, start: 0}
search: {over: stimulus.amplitude, range: [0, 50], relative_error: 0.005}
sweep:
  channels.na: [1000, 10000]
  stimulus.width: [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 3]
analyses: [strength_duration]

model: ranvier
method: langevin
dt: 0.001
duration: 1
trials: 16
stimulus: {kind: pulse, width: 0.1}
sweep:
  stimulus.amplitude: [8, 12]
analyses:
  - {kind: l1, between: stimulus.amplitude, reference: 8}

model: ranvier
method: langevin
dt: 0.001
duration: 3
burn_in: 0.5
trials: 200
stimulus:
  - {kind: pulse, start: 0, width: 0.1, amplitude: 8}
  - {kind: pulse, start: 0.5, width: 0.1, amplitude: 6}
sweep:
  stimulus.1.amplitude: {start: 5, stop: 25, step: 0.5}
analyses: [{kind: firing_efficiency, over: stimulus.1.amplitude}]

model: hodgkin_huxley
method: langevin
dt: 0.01
duration: 20
trials: 200
channels: {na: 60000, k: 18000}
stimulus: {kind: pulse, start: 0, width: 1}
sweep:
  stimulus.amplitude: {start: -30, stop: 30, step: 1}
analyses: [firing_efficiency]

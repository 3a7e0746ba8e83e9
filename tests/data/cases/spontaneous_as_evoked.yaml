model: hodgkin_huxley
method: langevin
dt: 0.01
duration: 110
trials: 300
stimulus: {kind: pulse, start: 100, width: 1}
sweep:
  burn_in: [0, 100]
  stimulus.amplitude: {start: 0, stop: 14, step: 2}
analyses: [firing_efficiency]

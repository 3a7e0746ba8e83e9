model: hodgkin_huxley
method: langevin
dt: 0.01
duration: 40
trials: 400
stimulus: {kind: pulse, start: 30, width: 1}
sweep:
  stimulus.amplitude: {start: 0, stop: 20, num: 11}
analyses: [firing_efficiency]

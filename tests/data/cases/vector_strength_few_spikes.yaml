model: hodgkin_huxley
method: langevin
dt: 0.01
duration: 1000
trials: 2
stimulus: {kind: sine, amplitude: 0, period: 50}
sweep:
  "channels.na, channels.k": [[6000, 1800], [12000, 3600], [15000, 4500], [18000, 5400]]
  seed: [0, 1]
analyses: [resonance]

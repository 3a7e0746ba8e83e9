model: morris_lecar_planar
channels: 1000
method: langevin
dt: 0.1
duration: 5000
burn_in: 500
trials: 16
stimulus: {kind: sine, offset: 80, amplitude: 30, period: 125}
sweep:
  stimulus.phase: [0, 0.4, 0.6, 0.7, 0.8, 0.9, 1, 1.2, 1.57]
analyses: [resonance]

# Bertram, Fig. 14: stochastic resonance, by channel count.
name: bertram-fig14-resonance
model: morris_lecar_planar
method: exact
duration: 25.4 s
burn_in: 400
trials: 16
stimulus: {kind: sine, offset: 75, amplitude: 10, period: 200}
sweep:
  channels: [10, 20, 50, 100, 200, 500, 1000]
analyses: [resonance]

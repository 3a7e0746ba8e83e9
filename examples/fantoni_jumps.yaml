# Fantoni and Polignano, eq. 8: the population equation itself, beside its diffusion limit and the jumps.
name: fantoni-jumps
model: lif
duration: 21 s
burn_in: 1 s
trials: 200
stimulus: {kind: poisson, jump: 0.5}
record: {spikes: false}
sweep:
  stimulus.rate: [1.6, 1.75, 2, 2.4, 4, 8]
points:
  - {method: exact}
  - {method: density, density.jumps: finite}
  - {method: density, density.jumps: diffusion}

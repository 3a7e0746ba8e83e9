# Fantoni and Polignano, eqs. 11 and 12: the population after a step in its input, with a refractory period and without.
name: fantoni-step
method: density
density: {jumps: finite}
duration: 150
stimulus:
  - {kind: poisson, rate: 2, jump: 0.5}
  - {kind: poisson, rate: 2, jump: 0.5, start: 50}
sweep:
  model: [lif, lif_refractory]

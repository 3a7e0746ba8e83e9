# Fantoni and Polignano, eq. 10: the Fokker-Planck density against the Poisson jumps themselves.
name: fantoni-density
model: lif
duration: 21 s
burn_in: 1 s
trials: 200
stimulus: {kind: poisson}
record: {every: 5, histogram: {bins: 80, range: [-93, -53]}}
sweep:
  "stimulus.jump, stimulus.rate": [[0.1, 12], [0.5, 2.4]]
  method: [exact, density]
analyses:
  - {kind: l1, reference: density}

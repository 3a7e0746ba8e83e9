model: hodgkin_huxley
channels: {na: 6000000, k: 1800000}
dt: 0.01
duration: 250
burn_in: 50
trials: 32
sweep:
  method: [langevin, shielded, deterministic]
analyses:
  - {kind: l1, reference: langevin}

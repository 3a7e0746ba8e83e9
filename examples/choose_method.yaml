# Which method is good enough for this channel count and dt, and what does it cost?
name: choose-a-method
model: hodgkin_huxley
channels: {na: 1500, k: 450}
duration: 2.1 s
burn_in: 100
trials: 64
record: {every: 0.1}
sweep:
  method: [exact, markov, binomial, langevin, shielded, langevin_ou]
  dt: [0.005, 0.025]
analyses:
  - {kind: l1, reference: exact}
  - {kind: isi, reference: exact}

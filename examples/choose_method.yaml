# Which method and dt are good enough for this channel count, and what does it cost?
name: choose-a-method
model: hodgkin_huxley
channels: {na: 1500, k: 450}
duration: 2.1 s
burn_in: 100
trials: 64
record: {every: 0.1}
points:
  - {method: exact}
  - {method: auto}
  - {method: leap, dt: 0.1}
  - {method: markov, dt: 0.025}
  - {method: binomial, dt: 0.025}
  - {method: langevin, dt: 0.005}
  - {method: langevin, dt: 0.025}
  - {method: shielded, dt: 0.025}
  - {method: langevin_ou, dt: 0.005}
analyses:
  - {kind: l1, reference: exact}
  - {kind: isi, reference: exact}

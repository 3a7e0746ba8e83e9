model: two_state
channels: 1000
parameters: {k_open: 30, k_close: 30}
clamp: {holding: -65}
duration: 2
record: {every: 1}
trials: 2000
dt: 0.025
sweep:
  method: [density, binomial, langevin]

model: two_state
channels: 100
method: exact
clamp: {holding: -65}
duration: 50
trials: 500
sweep:
  seed: [0, 1, 2, 3]
analyses: [noise_analysis]

# Orio and Soudry, Fig. 10A: earlier diffusion approximations under a voltage step.
name: orio-fig10a-earlier-methods
model: hodgkin_huxley
channels: {na: 0, k: 300}
clamp: {holding: -90, voltage: 70}
langevin: {noise: steady}
dt: 0.001
duration: 6
trials: 2000
record: {every: 0.01, traces: 8}
sweep:
  method: [markov, langevin_matrix, langevin_ou]
analyses: [noise_analysis]

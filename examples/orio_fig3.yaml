# Orio and Soudry, Fig. 3: steady-state noise fails under a voltage step.
name: orio-fig3-steady-state-noise
model: hodgkin_huxley
channels: {na: 0, k: 300}
method: langevin_steady
clamp: {holding: -90, voltage: 70}
dt: 0.001
duration: 6
trials: 2000
record: {every: 0.01, traces: 8}
sweep:
  subunits: [coupled, uncoupled]
analyses: [noise_analysis]

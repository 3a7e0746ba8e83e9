# Orio and Soudry, Fig. 2: noise analysis finds the channel count only with coupled subunits.
name: orio-fig2-noise-analysis
model: hodgkin_huxley
channels: {na: 0, k: 300}
clamp: {holding: -90, voltage: 70}
dt: 0.001
duration: 6
trials: 2000
record: {every: 0.01, traces: 8}
sweep:
  method: [markov, langevin]
  subunits: [coupled, uncoupled]
analyses: [noise_analysis]

# Bertram, Fig. 4: four two-state channels, and their dwell times.
name: bertram-fig4-two-state
model: two_state
parameters: {k_open: 0.2, k_close: 0.05}
channels: 4
method: binomial
dt: 0.05
clamp: {holding: -65}
duration: 1 s
trials: 100
record: {traces: 1}
analyses: [dwell_times]

# Orio and Soudry, Fig. 4: firing efficiency and latency of a node of Ranvier with 1000 channels.
name: orio-fig4-ranvier
model: ranvier
dt: 0.1 us
duration: 1
trials: 1000
stimulus: {kind: pulse, width: 0.1}
record: {every: 0.002, traces: 15}
sweep:
  method: [markov, langevin]
  subunits: [coupled, uncoupled]
  stimulus.amplitude: {start: 5, stop: 6.5, step: 0.1}
analyses: [firing_efficiency]

# Orio and Soudry, Fig. 6: the node of Ranvier's threshold and cost by time step.
name: orio-fig6-time-step
model: ranvier
duration: 1
trials: 1000
stimulus: {kind: pulse, width: 0.1}
sweep:
  method: [markov, langevin]
  dt: [0.1 us, 0.5 us, 1 us, 2 us, 5 us]
  stimulus.amplitude: {start: 5, stop: 6.5, step: 0.1}
analyses: [firing_efficiency]

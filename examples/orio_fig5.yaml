# Orio and Soudry, Fig. 5: threshold and its spread by channel count, with steady-state noise too.
name: orio-fig5-channel-count
model: ranvier
dt: 1 us
duration: 1
trials: 1000
stimulus: {kind: pulse, width: 0.1}
sweep:
  channels.na: [500, 1000, 5000, 10000]
  method: [markov, langevin, langevin_steady]
  stimulus.amplitude: {start: 5, stop: 6.5, step: 0.1}
analyses: [firing_efficiency]

# Firing efficiency of a node of Ranvier, by channel count and by how its gates are coupled.
name: ranvier-firing-efficiency
model: ranvier
method: langevin
dt: 0.001                  # times are ms, voltages mV, firing rates Hz
duration: 1
trials: 1000
seed: 0
stimulus: {kind: pulse, start: 0, width: 0.1}
sweep:
  channels.na: [500, 1000, 5000, 10000]
  subunits: [coupled, uncoupled]
  stimulus.amplitude: {start: 5, stop: 6.5, num: 16}
analyses:
  - kind: firing_efficiency

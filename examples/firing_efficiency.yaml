# Firing efficiency of a node of Ranvier, by channel count and by how its gates are coupled.
name: ranvier-firing-efficiency
model: ranvier
duration: 1                # times are ms, voltages mV, firing rates Hz
trials: 1000
seed: 0
stimulus: {kind: pulse, start: 0, width: 0.1}
sweep:
  channels.na: [500, 1000, 5000, 10000]
  subunits: [coupled, uncoupled]
  stimulus.amplitude: {start: 5.1, stop: 6.3, num: 16}
analyses:
  - kind: firing_efficiency

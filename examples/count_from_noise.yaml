name: A channel count from the noise in firing
description: >-
  How steeply firing rises with the current tells how many sodium channels a node has. These
  efficiencies are from 2000 simulated trials each, of a node with 1500.
model: ranvier
duration: 1
stimulus: {kind: pulse, width: 0.1}
fit:
  parameters:
    channels.na: [100, 100000]
  targets:
    - {measure: firing_efficiency, value: 0.0715, se: 0.0058, with: {stimulus.amplitude: 5.4}}
    - {measure: firing_efficiency, value: 0.4875, se: 0.0112, with: {stimulus.amplitude: 5.7}}
    - {measure: firing_efficiency, value: 0.9365, se: 0.0055, with: {stimulus.amplitude: 6.0}}

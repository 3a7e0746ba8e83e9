name: A train of pulses on a myelinated fibre
description: >-
  Biphasic pulses a little above the threshold of one. At high rates the fibre has not recovered
  from its last spike, and answers some pulses and not others.
model: sweeney
cable: {sites: {near: 0.65, far: 0.9}}
stimulus:
  kind: train
  shape: biphasic
  start: 0.1
  width: 100 us
  count: 8
  amplitude: -105 uA
  electrode: {at: 0.5, distance: 500, conductivity: 0.3}
duration: 9
trials: 100
sweep:
  stimulus.frequency: [1 kHz, 2 kHz, 3 kHz]
analyses: [pulses, conduction]

name: Recovery of the squid axon after a spike
description: >-
  A masker pulse fires a spike, and a probe follows it. The probe's threshold is high at first, then
  below its resting value, and then swings back. The burn-in hides the masker's own spike.
model: hodgkin_huxley
area: 2000 um2
stimulus:
  - {kind: pulse, start: 0, width: 0.5, amplitude: 40}
  - {kind: pulse, width: 0.5}
search: {over: stimulus.1.amplitude, range: [0, 150]}
sweep:
  "stimulus.1.start, burn_in, duration":
    [[9, 9, 19], [10, 10, 20], [12, 12, 22], [14, 14, 24], [16, 16, 26], [18, 18, 28], [20, 20, 30],
     [23, 23, 33], [26, 26, 36], [30, 30, 40], [35, 35, 45], [45, 45, 55]]

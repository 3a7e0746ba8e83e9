name: Threshold and relative spread of a myelinated fibre
description: >-
  A cathodic pulse from a point source, against its distance and the fibre's size. Fibres of 5.7, 10
  and 16 um have axons of 0.6 of that, and nodes 100 diameters apart. Their sodium density is the
  same, so a thin fibre has fewer channels and a wider spread.
model: sweeney
duration: 0.6
stimulus: {kind: pulse, width: 0.1, electrode: {at: 0.5, conductivity: 0.3}}
search: {over: stimulus.amplitude, relative_error: 0.001}
sweep:
  cable.diameter, cable.spacing: [[3.42, 570], [6, 1000], [9.6, 1600]]
  # Far above the threshold, the flanks of the field block the spike. The range stops short.
  stimulus.electrode.distance, search.range:
    [[500, [0, -0.3]], [1000, [0, -1]], [1500, [0, -2]], [2000, [0, -4]]]

# A firing-efficiency curve to +-0.01, with trials spent only where they are needed.
name: firing-efficiency-to-a-precision
model: ranvier
subunits: uncoupled
method: langevin
dt: 0.001
duration: 1
precision: {measure: firing_efficiency, half_width: 0.01, max_trials: 20000}
stimulus: {kind: pulse, width: 0.1}
sweep:
  stimulus.amplitude: {start: 5, stop: 6.5, num: 16}
analyses: [firing_efficiency]

model: ranvier
method: langevin
dt: 0.001
duration: 1
stimulus: {kind: pulse, width: 0.1, amplitude: 5.2}
precision: {measure: v_mean, half_width: 0.5}
sweep:
  seed: {start: 0, stop: 99, step: 1}

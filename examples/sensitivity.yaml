# The derivative of Morris-Lecar's statistics by its current, under each coupling of two paths.
name: sensitivity-by-coupling
model: morris_lecar
method: exact
duration: 200
trials: 4000
stimulus: {kind: constant, amplitude: 100}
sensitivity: {parameter: stimulus.amplitude}
sweep:
  coupling: [independent, crn, crp, cfd]
  sensitivity.step: [0.2, 0.6, 2]

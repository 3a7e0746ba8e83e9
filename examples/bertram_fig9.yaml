# Bertram, Fig. 9: planar Morris-Lecar with a shifted, shallower potassium activation.
name: bertram-fig9-shifted-activation
model: morris_lecar_planar
parameters: {v_c: 30, v_d: 60}
channels: 50
dt: 0.05
duration: 2 s
stimulus: {kind: constant, amplitude: 80}
record: {traces: 1}
sweep:
  method: [binomial, deterministic]

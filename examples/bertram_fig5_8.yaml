# Bertram, Figs. 5 to 8: planar Morris-Lecar with and without noise, at rest and oscillating.
name: bertram-fig5-8-morris-lecar
model: morris_lecar_planar
dt: 0.05
duration: 2 s
stimulus: {kind: constant}
record: {traces: 1}
sweep:
  "stimulus.amplitude, channels": [[80, 50], [80, 200], [80, 1000], [150, 50]]
  method: [binomial, deterministic]

# Bertram, Figs. 10 to 13: a weak sine comes through only with the right amount of noise.
name: bertram-fig10-13-forcing
model: morris_lecar_planar
dt: 0.05
duration: 3 s
stimulus: {kind: sine, offset: 75, amplitude: 10, period: 200}
record: {traces: 1}
sweep:
  channels: [20, 100, 1000]
  method: [binomial, deterministic]

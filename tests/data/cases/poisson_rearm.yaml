model:
  initial_voltage: -65
  spike: {threshold: -60}
  currents: {leak: 0.1 * (v + 65)}
stimulus: {kind: poisson, rate: 0.02, jump: 8}
dt: 0.01
duration: 2000
trials: 64
sweep:
  method: [exact, deterministic]

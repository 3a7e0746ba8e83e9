model:
  initial_voltage: -65
  spike: {threshold: -50, reset: -65}
  variables: {t: {initial: 0, rate: 1}}
  currents:
    leak: 0.1 * (v + 65)
    syn: where(t >= 50 and t < 52, 0.2, 0) * v
  channels:
    c: {count: 10, conductance: 0.01, reversal: -65, gates: {n: {alpha: 0.02, beta: 0.02}}}
dt: 0.01
duration: 100
trials: 200
sweep:
  method: [exact, gillespie, markov]
  channels: [2, 10, 100]

model:
  initial_voltage: -65
  spike: {threshold: -50}
  variables:
    t: {initial: 0, rate: 1}
  currents:
    leak: 0.1 * (v + 65)
    synapse: where(t > 50 and t < 52, 1, 0) * v
dt: 0.001
duration: 100
sweep:
  method: [exact, deterministic]

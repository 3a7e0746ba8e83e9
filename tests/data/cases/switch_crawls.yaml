model:
  initial_voltage: -65
  currents:
    leak: 0.1 * (v + 65)
    k: where(v > -50, 1, 0) * (v + 90)
stimulus: {kind: constant, amplitude: 5}
method: exact
duration: 100

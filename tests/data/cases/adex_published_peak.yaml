model:
  parameters: {slope: 2, peak: 20}
  capacitance: 281
  initial_voltage: -70.6
  spike: {threshold: peak, reset: -70.6}
  variables:
    w: {initial: 0, rate: (4 * (v + 70.6) - w) / 144, on_spike: w + 80.5}
  currents:
    leak: 30 * (v + 70.6)
    upswing: -30 * slope * exp((v + 50.4) / slope)
    adaptation: w
dt: 0.01
duration: 200
trials: 2
stimulus: {kind: constant, amplitude: 1000}
points:
  - {method: exact}
  - {method: deterministic, integrator: exponential}
  - {method: deterministic, integrator: euler}

model:
  parameters: {n: 1}
  currents: {leak: 0.1 * (v + 65)}
  channels:
    r:
      count: 20
      conductance: 0.2
      reversal: 0
      gates:
        o: {alpha: 2 * stimulus^n, beta: 0.2 * exp(-(v + 65) / 50)}
stimulus: {kind: pulse, amplitude: 1, start: 5, width: 1}
method: exact
duration: 50
trials: 200

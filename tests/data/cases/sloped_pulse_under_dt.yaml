model: {initial_voltage: -65, currents: {leak: 0.1 * (v + 65)}}
dt: 0.025
duration: 2
record: {traces: 1, every: 2}
sweep:
  method: [exact, deterministic]
  stimulus:
    - {kind: table, points: [[1, 0], [1.02, 1000], [1.02, 0]]}
    - {kind: table, points: [[1, 0], [1, 1000], [1.02, 0]]}

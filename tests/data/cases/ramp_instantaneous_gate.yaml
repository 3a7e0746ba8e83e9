model:
  channels:
    p:
      count: 100
      conductance: 1
      reversal: 50
      gates:
        m: {inf: 1 / (1 + exp(-(v + 50) / 4))}
clamp: {holding: -100, waveform: [[0, -100], [100, 40]]}
dt: 0.01
duration: 100
sweep:
  method: [exact, density, deterministic]

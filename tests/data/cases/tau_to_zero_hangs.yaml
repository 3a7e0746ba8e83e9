model:
  channels:
    x:
      count: 100
      conductance: 1
      reversal: 0
      gates:
        n:
          inf: 1 / (1 + exp(-(v + 20) / 0.05))
          tau: 1 / (exp((v + 20) / 0.05) + exp(-(v + 20) / 0.05))
method: density
clamp: {holding: -80, voltage: 40}
duration: 1

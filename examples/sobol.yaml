# Spontaneous firing over a Sobol sample of conductances.
name: sobol-sample
model: hodgkin_huxley
method: langevin
dt: 0.01
duration: 1 s
trials: 16
sample:
  method: sobol
  points: 64
  ranges:
    parameters.g_na: [100, 140]
    parameters.g_k: [30, 42]

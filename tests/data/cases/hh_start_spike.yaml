model: hodgkin_huxley
method: deterministic
dt: 0.005
duration: 100
sweep:
  parameters.g_k: [36, 24, 20]

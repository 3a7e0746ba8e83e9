model: hodgkin_huxley
dt: 0.002
duration: 1000
trials: 16
sweep:
  "channels.na, channels.k": [[100, 30], [300, 90]]
  method: [exact, langevin]

model: hodgkin_huxley
dt: 0.005
duration: 1000
trials: 16
sweep:
  "channels.na, channels.k": [[30, 9], [100, 30], [1000, 300]]
points:
  - {method: exact}
  - {method: langevin, langevin.bound: true}

model: hodgkin_huxley
dt: 0.005
duration: 60
trials: 16
stimulus: {kind: pulse, amplitude: -25, width: 30}
sweep:
  method: [exact, langevin]

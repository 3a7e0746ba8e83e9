model: morris_lecar
method: density
channels: 2
duration: 100
stimulus: {kind: constant, amplitude: 100}
sweep:
  parameters.phi_n: [0.04, 0.02, 0.01, 1e-12]

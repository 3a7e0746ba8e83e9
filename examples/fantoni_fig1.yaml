# Fantoni and Polignano, Fig. 1: integrate-and-fire under steps of current, with and without a refractory period.
name: fantoni-fig1-integrate-and-fire
method: exact
duration: 600
stimulus:
  - {kind: pulse, start: 50, width: 150, amplitude: 0.45}
  - {kind: pulse, start: 250, width: 300, amplitude: 0.6}
record: {traces: 1}
sweep:
  model: [lif, lif_refractory]

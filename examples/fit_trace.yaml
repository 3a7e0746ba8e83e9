name: A potassium channel fitted to a clamp recording
description: >-
  The points are made up: this model at g = 0.02, half = -30 and tau = 2.5, with white noise. A real
  recording goes under `file`, in place of `points`.
model:
  current_unit: nA
  parameters: {g: 0.1, half: 0, tau: 10}
  channels:
    k:
      count: 1000
      conductance: g
      reversal: -90
      gates: {n: {power: 2, inf: 1 / (1 + exp((half - v) / 10)), tau: tau}}
duration: 20
clamp: {holding: -80, steps: [[12.25, 10], [10, -40]]}
fit:
  parameters:
    parameters.g: {start: 0.001, stop: 1, scale: log}
    parameters.half: [-80, 20]
    parameters.tau: {start: 0.1, stop: 100, scale: log}
  trace:
    of: current.k
    points: [
      [0.5, 0.070], [1, 0.213], [1.5, 0.412], [2, 0.593], [2.5, 0.766], [3, 0.955],
      [3.5, 1.126], [4, 1.252], [4.5, 1.333], [5, 1.420], [5.5, 1.515], [6, 1.598],
      [6.5, 1.608], [7, 1.698], [7.5, 1.718], [8, 1.761], [8.5, 1.792], [9, 1.819],
      [9.5, 1.852], [10, 1.880], [10.5, 1.869], [11, 1.909], [11.5, 1.877], [12, 1.904],
      [12.5, 0.842], [13, 0.629], [13.5, 0.471], [14, 0.365], [14.5, 0.300], [15, 0.258],
      [15.5, 0.193], [16, 0.178], [16.5, 0.155], [17, 0.151], [17.5, 0.131], [18, 0.123],
      [18.5, 0.094], [19, 0.098], [19.5, 0.110], [20, 0.120]]

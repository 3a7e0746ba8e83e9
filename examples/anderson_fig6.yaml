# Anderson, Ermentrout and Thomas, Fig. 6: L1 error of frozen rates, from 2 million samples of each.
name: anderson-fig6-l1
model: morris_lecar
stimulus: {kind: constant, amplitude: 100}
duration: 201 s
burn_in: 1 s
trials: 100
record: {every: 10, spikes: false}
sweep:
  channels: [1, 2, 5, 10, 20, 40, 100]
  method: [exact, piecewise_constant]
analyses:
  - {kind: l1, between: method, reference: exact}

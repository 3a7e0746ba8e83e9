# Anderson, Ermentrout and Thomas, Figs. 4 and 5: histograms with exact and with frozen rates.
name: anderson-fig4-5-histograms
model: morris_lecar
stimulus: {kind: constant, amplitude: 100}
duration: 51 s
burn_in: 1 s
trials: 40
record: {every: 1, spikes: false, histogram: {bins: 100}}
sweep:
  channels: [1, 2, 5, 10, 20, 40]
  method: [exact, piecewise_constant]

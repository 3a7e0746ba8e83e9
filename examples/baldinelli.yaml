# Baldinelli, De Pietri and Spadazzi: rejection sampling against the random time change algorithm.
name: baldinelli-rssa
model: morris_lecar
stimulus: {kind: constant, amplitude: 100}
duration: 2 s
trials: 100
record: {every: 1, spikes: false}
sweep:
  channels: [2, 5, 40]
  method: [rtc, rssa, piecewise_constant]
analyses:
  - {kind: l1, reference: rtc}

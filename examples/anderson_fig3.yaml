# Anderson, Ermentrout and Thomas, Fig. 3: on the same noise, frozen rates drift from the exact path.
name: anderson-fig3-divergence
model: morris_lecar
shared_noise: true
stimulus: {kind: constant, amplitude: 100}
duration: 2 s
record: {traces: 1}
sweep:
  method: [rtc, piecewise_constant]

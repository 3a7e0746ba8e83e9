# Orio and Soudry, Fig. 8: interspike intervals of the squid axon, from 500 s of each.
name: orio-fig8-intervals
model: hodgkin_huxley
dt: 5 us
duration: 12.5 s
trials: 40
sweep:
  "channels.na, channels.k": [[1500, 450], [3000, 900], [6000, 1800]]
  method: [markov, langevin, langevin_steady]
analyses:
  - {kind: isi, reference: markov}

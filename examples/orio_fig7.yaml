# Orio and Soudry, Fig. 7: spontaneous firing of the squid axon.
name: orio-fig7-spontaneous-firing
model: hodgkin_huxley
channels: {na: 1500, k: 450}
dt: 5 us
duration: 2 s
record: {traces: 1}
sweep:
  method: [markov, langevin]
  subunits: [coupled, uncoupled]

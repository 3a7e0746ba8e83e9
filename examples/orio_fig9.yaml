# Orio and Soudry, Fig. 9: the squid axon's firing and cost by time step.
name: orio-fig9-time-step
model: hodgkin_huxley
channels: {na: 3000, k: 900}
duration: 5 s
trials: 40
sweep:
  method: [markov, langevin]
  dt: [1 us, 5 us, 10 us, 20 us, 50 us]
analyses: [isi]

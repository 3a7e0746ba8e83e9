# Orio and Soudry, Fig. 10B: earlier diffusion approximations on the node of Ranvier.
name: orio-fig10b-earlier-methods
model: ranvier
langevin: {noise: steady}
dt: 0.5 us
duration: 1
trials: 1000
stimulus: {kind: pulse, width: 0.1}
sweep:
  method: [markov, langevin_matrix, langevin_ou]
  stimulus.amplitude: {start: 5, stop: 6.5, step: 0.1}
analyses: [firing_efficiency]

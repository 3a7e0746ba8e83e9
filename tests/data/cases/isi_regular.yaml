model: hodgkin_huxley
channels: {na: 600000, k: 180000}
method: langevin
dt: 0.01
duration: 1000
burn_in: 50
trials: 8
stimulus: {kind: constant, amplitude: 10}
analyses: [isi]

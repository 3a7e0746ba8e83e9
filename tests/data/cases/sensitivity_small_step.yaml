model: morris_lecar
method: exact
duration: 200
trials: 200
seed: 1
stimulus: {kind: constant, amplitude: 100}
sensitivity: {parameter: stimulus.amplitude, step: 0.001}
coupling: cfd

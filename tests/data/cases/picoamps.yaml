model: lif
method: exact
duration: 100
stimulus: {kind: constant, amplitude: 1000 pA}

model: lif
method: exact
duration: 1 s
stimulus: {kind: poisson, rate: 100 Hz, jump: 1}

model: lif
method: exact
duration: 1
stimulus: {kind: table, points: [[0, 0], [0.30000000000000004, 0], [0.3, 1]]}

# Fantoni and Polignano, eq. 3: spike-rate adaptation under synaptic drive.
name: fantoni-synaptic
model: lif_synaptic
method: exact
duration: 600
stimulus: {kind: constant}
record: {traces: 1}
sweep:
  stimulus.amplitude: [0, 2]

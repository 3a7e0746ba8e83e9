# A node of Ranvier under trains of biphasic pulses: how each pulse fares as the rate rises.
name: pulse-train
model: ranvier
method: exact
stimulus: {kind: train, shape: biphasic, start: 1, width: 100 us, gap: 50 us, count: 8, amplitude: 6.2 nA}
duration: 18
trials: 200
sweep:
  stimulus.frequency: [500 Hz, 1 kHz, 2 kHz]
analyses: [pulses]

model:
  channels:
    r:
      count: 100
      conductance: 1
      reversal: 0
      states: {shut: 0, open: 1}
      transitions:
        - {from: shut, to: open, rate: stimulus}
        - {from: open, to: shut, rate: 0.2}
method: exact
clamp: {holding: -70}
stimulus: {kind: pulse, start: 5, width: 1, amplitude: 1}
initial: {channels: {r: {shut: 100}}}
duration: 50
trials: 200

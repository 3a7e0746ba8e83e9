# A kinetic scheme of your own, with a half-conducting state, against its exact moments.
name: own-channel
model:
  channels:
    x:
      count: 100
      conductance: 2
      reversal: 0
      states: {closed: 0, half: 0.5, open: 1}
      transitions:
        - {from: closed, to: half, rate: 0.3 * exp(v / 25)}
        - {from: half, to: open, rate: 2}
        - {from: open, to: closed, rate: 0.7}
clamp: {holding: -80, voltage: 20}
dt: 0.005
duration: 10
trials: 2000
sweep:
  method: [density, exact, langevin]

# The squid axon's activation curves, from a family of clamp steps after a prepulse.
name: activation-curve
model: hodgkin_huxley
method: exact
area: 10 um2
clamp:
  holding: -65 mV
  steps: [[20 ms, -100 mV], [10 ms, 0 mV]]
duration: 35
trials: 100
measures:
  open_k: {final: open.k, to: 30}
  open_na: {max: open.na, from: 20, to: 30}
  peak_current: {min: current.na, from: 20, to: 30}
sweep:
  clamp.steps.1.1: {start: -70 mV, stop: 40 mV, step: 10 mV}       # the second step's voltage

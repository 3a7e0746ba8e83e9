# Colquhoun and Hawkes's five-state receptor, clamped, under a jump in concentration.
name: receptor-jump
model:
  current_unit: pA
  inputs: {agonist: 0.1}                # uM; rates are per ms
  channels:
    receptor:
      count: 200
      conductance: 10                   # nS in all: 50 pS each
      reversal: 0
      states: {R: 0, AR: 0, A2R: 0, AR*: 1, A2R*: 1}
      transitions:
        - {from: R, to: AR, rate: 0.1 * agonist}
        - {from: AR, to: R, rate: 2}
        - {from: AR, to: A2R, rate: 0.5 * agonist}
        - {from: A2R, to: AR, rate: 4}
        - {from: AR, to: AR*, rate: 0.015}
        - {from: AR*, to: AR, rate: 3}
        - {from: A2R, to: A2R*, rate: 15}
        - {from: A2R*, to: A2R, rate: 0.5}
        - {from: AR*, to: A2R*, rate: 0.5 * agonist}
        - {from: A2R*, to: AR*, rate: 2 / 3000}
method: exact
clamp: {holding: -100 mV}
inputs:
  agonist: {kind: pulse, start: 5, width: 10}
duration: 60
trials: 500
record: {variables: [current.receptor]}
measures:
  peak: {min: current.receptor}
  charge: {integral: current.receptor}
sweep:
  inputs.agonist.amplitude: {start: 1, stop: 100, num: 5, scale: log}

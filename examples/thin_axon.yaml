name: Spontaneous spikes and jitter in a thin squid axon
description: >-
  A spike is started at one end every 25 ms. The thinner the axon, the more its travel time varies,
  and the more spikes begin by themselves along it, as in Faisal, White and Laughlin (2005).
model: hodgkin_huxley
cable: {length: 500, compartments: 50, resistivity: 35.4, sites: {near: 0.2, far: 0.8}}
stimulus: {kind: train, at: 0, start: 2, width: 0.5, period: 25}
duration: 100
trials: 32
record: {space_time: true, traces: 1}
sweep:
  cable.diameter, stimulus.amplitude: [[0.04, 0.005], [0.07, 0.012], [0.12, 0.026], [0.3, 0.1]]
analyses: [{kind: conduction, from: near, to: far}]

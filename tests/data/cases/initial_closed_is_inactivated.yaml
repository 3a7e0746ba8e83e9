model: ranvier
method: langevin
dt: 0.001
duration: 1
trials: 100
stimulus: {kind: pulse, amplitude: 8, width: 0.1}
initial: {channels: {na: {closed: 1000}}}

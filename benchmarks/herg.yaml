# The hERG model of Beattie et al. (2018), with the bounds of Clerx et al. (2019). The values of
# its parameters are no guess. Give it clamp.file and fit.trace.file.
model:
  parameters: {p1: 1, p2: 1, p3: 1, p4: 1, p5: 1, p6: 1, p7: 1, p8: 1, p9: 1}
  current_unit: nA
  channels:
    kr:
      count: 1000
      conductance: p9
      reversal: -88.35746
      gates:
        a: {alpha: p1 * exp(p2 * v), beta: p3 * exp(-p4 * v)}
        r: {alpha: p7 * exp(-p8 * v), beta: p5 * exp(p6 * v)}
duration: 8000
clamp: {holding: -80}
fit:
  parameters:
    parameters.p1: {start: 1e-7, stop: 1e3, scale: log}
    parameters.p3: {start: 1e-7, stop: 1e3, scale: log}
    parameters.p5: {start: 1e-7, stop: 1e3, scale: log}
    parameters.p7: {start: 1e-7, stop: 1e3, scale: log}
    parameters.p2: [1e-7, 0.4]
    parameters.p4: [1e-7, 0.4]
    parameters.p6: [1e-7, 0.4]
    parameters.p8: [1e-7, 0.4]
    parameters.p9: [0.0612, 0.612]
  trace:
    of: current.kr
    skip: [[250.1, 255.1], [300.1, 305.1], [500.1, 505.1], [1500.1, 1505.1], [2000.1, 2005.1], [3000.1, 3005.1], [6500.1, 6505.1], [7000.1, 7005.1]]

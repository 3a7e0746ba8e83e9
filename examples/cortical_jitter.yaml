name: Spike jitter in a cortical cell, by the conductance of one channel
description: >-
  The regular-spiking cell of Pospischil et al. (2008), under three steps of current. Its
  conductances stay as published, and are divided among channels of gamma pS each. The jitter of
  the first spike of each step, latency_std in the table pulses, grows as the root of gamma.
model:
  current_unit: uA/cm2
  parameters: {g_na: 50, g_kd: 5, g_m: 0.07, g_leak: 0.1, v_t: -55, tau_max: 1000, gamma: 10}
  initial_voltage: -70
  spike: {threshold: 0, rearm: -20}
  definitions: {u: v - v_t}
  currents: {leak: g_leak * (v + 70)}
  channels:
    na:
      density: 10 * g_na / gamma # per um2, from mS/cm2 and pS
      conductance: g_na
      reversal: 50
      gates:
        m:
          power: 3
          alpha: 0.32 * (13 - u) / (exp((13 - u) / 4) - 1)
          beta: 0.28 * (u - 40) / (exp((u - 40) / 5) - 1)
        h: {alpha: 0.128 * exp((17 - u) / 18), beta: 4 / (1 + exp((40 - u) / 5))}
    kd:
      density: 10 * g_kd / gamma
      conductance: g_kd
      reversal: -100
      gates:
        n:
          power: 4
          alpha: 0.032 * (15 - u) / (exp((15 - u) / 5) - 1)
          beta: 0.5 * exp((10 - u) / 40)
    slow_k:
      density: 10 * g_m / gamma
      conductance: g_m
      reversal: -100
      gates:
        p:
          inf: 1 / (1 + exp(-(v + 35) / 10))
          tau: tau_max / (3.3 * exp((v + 35) / 20) + exp(-(v + 35) / 20))
area: 28953 # um2, of a sphere 96 um wide
stimulus: {kind: train, start: 100, width: 100, period: 200, amplitude: 0.75 nA}
duration: 700
trials: 200
record: {traces: 1}
sweep:
  parameters.gamma: [1, 2, 5, 10, 20, 50]
analyses: [pulses]

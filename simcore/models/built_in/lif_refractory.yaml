description: >-
  Leaky integrate-and-fire that is held at its reset for some ms after a spike: Fantoni and
  Polignano (2023), eq. 2, in the limit where T is set to 0 at the threshold. nF, uS and nA.
current_unit: nA
parameters: {c_m: 0.375, g_l: 0.025, e_l: -73, v_t: -53, v_r: -90, alpha: 1e4, gamma: 1}
capacitance: c_m
initial_voltage: -73
spike: {threshold: v_t, reset: v_r}
integrator: exponential  # the refractory term is stiff
variables:
  T: {initial: 1000, rate: 1, on_spike: 0}  # ms since the last spike, which was long ago
currents:
  leak: g_l * (v - e_l)
  refractory: c_m * alpha * exp(-T^2 / (2 * gamma^2)) * (v - v_r)

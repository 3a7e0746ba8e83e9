description: >-
  lif_refractory with spike-rate adaptation and AMPA, GABA and NMDA conductances: Fantoni and
  Polignano (2023), eq. 3. The stimulus adds to the AMPA opening rate. nF and uS.
parameters:
  {c_m: 0.375, g_l: 0.025, e_l: -73, v_t: -53, v_r: -90, alpha: 1e4, gamma: 1,
   g_sk: 0.128, e_sk: -90, tau_sk: 80,
   g_ampa: 0.024, e_ampa: 0, tau_ampa: 2.4, p_ampa: 0.875,
   g_gaba: 0.064, e_gaba: -70, tau_gaba: 7, p_gaba: 0.0625,
   g_nmda: 0.08, e_nmda: 0, tau_nmda: 100, p_nmda: 0.0625, a: -53, b: 100}
capacitance: c_m
initial_voltage: -73
spike: {threshold: v_t, reset: v_r}
integrator: exponential  # the refractory term is stiff
variables:
  T: {initial: 1000, rate: 1, on_spike: 0}  # ms since the last spike, which was long ago
  x_sk: {initial: 0, rate: ((1 - x_sk) * 4 * exp(-T^2 / (2 * gamma^2)) - x_sk) / tau_sk}
  x_ampa: {initial: 0, rate: ((1 - x_ampa) * (p_ampa + stimulus) - x_ampa) / tau_ampa}
  x_gaba: {initial: 0, rate: ((1 - x_gaba) * p_gaba - x_gaba) / tau_gaba}
  x_nmda: {initial: 0, rate: ((1 - x_nmda) * p_nmda - x_nmda) / tau_nmda}
currents:
  leak: g_l * (v - e_l)
  refractory: c_m * alpha * exp(-T^2 / (2 * gamma^2)) * (v - v_r)
  sk: g_sk * x_sk * (v - e_sk)
  ampa: g_ampa * x_ampa * (v - e_ampa)
  gaba: g_gaba * x_gaba * (v - e_gaba)
  nmda: g_nmda * x_nmda * (v - e_nmda) / (1 + exp(-(v - a) / b))

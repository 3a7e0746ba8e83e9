description: >-
  Morris-Lecar with an instantaneous calcium current and discrete potassium channels, as in
  Anderson, Ermentrout and Thomas (2015), section 3. uF, mS and uA per cm2.
current_unit: uA/cm2
parameters:
  {c_m: 20, g_ca: 4.4, g_k: 8, g_l: 2, v_ca: 120, v_k: -84, v_l: -60,
   v_a: -1.2, v_b: 18, v_c: 2, v_d: 30, phi_n: 0.04}
capacitance: c_m
initial_voltage: -50
spike: {threshold: 0, rearm: -20}
currents:
  leak: g_l * (v - v_l)
  ca: g_ca * (v - v_ca) / (1 + exp(-2 * (v - v_a) / v_b))
channels:
  k:
    count: 40
    conductance: g_k
    reversal: v_k
    gates:
      n:
        alpha: phi_n * cosh((v - v_c) / v_d / 2) / (1 + exp(-2 * (v - v_c) / v_d))
        beta: phi_n * cosh((v - v_c) / v_d / 2) / (1 + exp(2 * (v - v_c) / v_d))

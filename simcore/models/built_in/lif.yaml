description: >-
  Leaky integrate-and-fire, as in Fantoni and Polignano (2023), section 1.1.1. nF, uS and nA.
current_unit: nA
parameters: {c_m: 0.375, g_l: 0.025, e_l: -73, v_t: -53, v_r: -90}
capacitance: c_m
initial_voltage: -73
spike: {threshold: v_t, reset: v_r}
currents: {leak: g_l * (v - e_l)}

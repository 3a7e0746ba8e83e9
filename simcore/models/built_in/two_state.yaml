description: >-
  Channels that open and close at fixed rates, beside a leak. uF, mS and uA per cm2; rates per ms.
current_unit: uA/cm2
parameters: {k_open: 0.2, k_close: 0.05, c_m: 1, g_c: 1, e_c: 0, g_l: 0.3, e_l: -65}
capacitance: c_m
initial_voltage: -65
currents: {leak: g_l * (v - e_l)}
channels:
  c:
    count: 1
    conductance: g_c
    reversal: e_c
    states: {closed: 0, open: 1}
    transitions:
      - {from: closed, to: open, rate: k_open}
      - {from: open, to: closed, rate: k_close}

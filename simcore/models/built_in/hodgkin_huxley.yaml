description: >-
  Squid giant axon, as in Orio and Soudry (2012), eqs. 20 and 21, with a q10 of 3 from 6.3 degrees C.
  uF, mS and uA per cm2.
current_unit: uA/cm2
parameters: {c_m: 1, g_na: 120, g_k: 36, g_l: 0.3, e_na: 50, e_k: -77, e_l: -54.4, temperature: 6.3}
definitions: {q10_factor: 3^((temperature - 6.3) / 10)}
capacitance: c_m
initial_voltage: -65
spike: {threshold: 0, rearm: -30}
currents: {leak: g_l * (v - e_l)}
channels:
  na:
    count: 6000
    density: 60
    conductance: g_na
    reversal: e_na
    gates:
      m:
        power: 3
        alpha: q10_factor * 0.1 * (v + 40) / (1 - exp(-(v + 40) / 10))
        beta: q10_factor * 4 * exp(-(v + 65) / 18)
      h:
        alpha: q10_factor * 0.07 * exp(-(v + 65) / 20)
        beta: q10_factor / (1 + exp(-(v + 35) / 10))
  k:
    count: 1800
    density: 18
    conductance: g_k
    reversal: e_k
    gates:
      n:
        power: 4
        alpha: q10_factor * 0.01 * (v + 55) / (1 - exp(-(v + 55) / 10))
        beta: q10_factor * 0.125 * exp(-(v + 65) / 80)

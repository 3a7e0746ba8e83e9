description: >-
  Mammalian node of Ranvier, as in Orio and Soudry (2012), eqs. 18 and 19.
  Voltages are from rest; nF, uS and nA.
current_unit: nA
parameters: {c_m: 0.0189, r: 7.372, g_na: 6.808, e_na: 144}
capacitance: c_m
initial_voltage: 0
spike: {threshold: 80, rearm: 40}
currents: {leak: v / r}
channels:
  na:
    count: 1000
    conductance: g_na
    reversal: e_na
    gates:
      m:
        power: 3
        alpha: 1.872 * (v - 25.41) / (1 - exp((25.41 - v) / 6.06))
        beta: 3.973 * (21 - v) / (1 - exp((v - 21) / 9.41))
      h:
        alpha: -0.549 * (27.74 + v) / (1 - exp((v + 27.74) / 9.06))
        beta: 22.57 / (1 + exp((56 - v) / 12.5))

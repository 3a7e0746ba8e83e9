description: >-
  Rabbit myelinated fibre of 5.7 um at 37 degrees C, as in Sweeney, Mortimer and Durand (1987), with
  perfect myelin. uF, mS and uA per cm2. They count no channels; this density gives a node 1000.
current_unit: uA/cm2
parameters: {c_m: 2.5, g_na: 1445, g_l: 128, e_na: 35.64, e_l: -80.01}
definitions:
  # The bound acts only below -344 mV, where the published rate would turn negative.
  alpha_m: max(126 + 0.363 * v, 1) / (1 + exp(-(v + 49) / 5.3))
  beta_h: 15.6 / (1 + exp(-(v + 56) / 10))
capacitance: c_m
initial_voltage: -80
spike: {threshold: -30, rearm: -60}
currents: {leak: g_l * (v - e_l)}
channels:
  na:
    count: 1000
    density: 62.05
    conductance: g_na
    reversal: e_na
    gates:
      m: {power: 2, alpha: alpha_m, beta: alpha_m * exp(-(v + 56.2) / 4.17)}
      h: {alpha: beta_h * exp(-(v + 74.5) / 5), beta: beta_h}
integrator: staggered
cable:
  {nodes: 21, node_length: 1.5, spacing: 570, diameter: 3.42, resistivity: 54.7, sites: {far: 0.9}}

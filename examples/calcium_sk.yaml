# A calcium pool fed by noisy channels opens stochastic SK channels, which slow the firing.
name: calcium-sk
model:
  current_unit: uA/cm2
  parameters: {g_ca: 0.4, g_sk: 1, ca_out: 2, temperature: 24}
  definitions:
    bound: ca^4 / (ca^4 + 0.0004^4)
  spike: {threshold: -10, rearm: -40}
  currents: {leak: 0.1 * (v + 65)}
  variables:
    ca: {initial: 5e-5, rate: -1e-5 * current.cal - (ca - 5e-5) / 80}     # mM
  channels:
    na:
      density: 30
      conductance: 35
      reversal: 55
      gates:
        m: {power: 3, inf: 1 / (1 + exp(-(v + 35) / 8))}
        h: {inf: 1 / (1 + exp((v + 53) / 7)), tau: 0.3 + 2 / (1 + exp((v + 40) / 6))}
    k:
      density: 10
      conductance: 9
      reversal: -90
      gates:
        n: {power: 4, inf: 1 / (1 + exp(-(v + 35) / 12)), tau: 0.4 + 1.5 / (1 + exp((v + 27) / 15))}
    cal:
      density: 1
      conductance: g_ca
      reversal: nernst(ca, ca_out, 2, temperature)
      gates:
        m: {power: 2, inf: 1 / (1 + exp(-(v + 20) / 6)), tau: 1}
    sk:
      density: 0.2
      conductance: g_sk
      reversal: -90
      gates:
        z: {inf: bound, tau: 5}
area: 500 um2
method: {na: deterministic, k: deterministic, "*": exact}
initial: {voltage: rest}
stimulus: {kind: constant, amplitude: 10 pA, start: 20}
duration: 600
trials: 40
record: {traces: 1, variables: [ca]}
measures:
  peak_calcium: {max: ca}
  sk_charge: {integral: current.sk}
sweep:
  parameters.g_sk: [0, 0.3, 1]

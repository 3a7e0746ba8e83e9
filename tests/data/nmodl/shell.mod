: Calcium in a shell under the membrane.
NEURON { SUFFIX shell  USEION ca READ ica WRITE cai }
CONSTANT { FARADAY = 96485 }
PARAMETER { depth = 0.2 (um)  tau = 15 (ms)  rest = 1e-4 (mM) }
ASSIGNED { ica influx }
STATE { ca }
INITIAL {
    ca = rest
    cai = ca
}
BREAKPOINT { SOLVE fill METHOD derivimplicit }
DERIVATIVE fill {
    influx = -1e4 * ica / (2 * FARADAY * depth)
    if (influx < 0) { influx = 0 }
    ca' = influx + (rest - ca) / tau
    cai = ca
}

: A calcium channel with the GHK current, whose gate is stepped by hand.
NEURON { SUFFIX cal  USEION ca READ cai, cao WRITE ica  RANGE pbar }
UNITS {
    F = (faraday) (coulomb)
    R = (k-mole) (joule/degC)
}
PARAMETER { pbar = 2e-5 (cm/s) }
ASSIGNED { v celsius dt cai cao ica minf }
STATE { m }
INITIAL {
    steady()
    m = minf
}
BREAKPOINT {
    SOLVE step
    ica = pbar * m^2 * flux(v, cai, cao)
}
PROCEDURE step() {
    steady()
    m = m + (1 - exp(-dt / 1.5)) * (minf - m)
    VERBATIM
    return 0;
    ENDVERBATIM
}
PROCEDURE steady() { minf = 1 / (1 + exp(-(v + 20) / 7)) }
FUNCTION flux(v, inside, outside) {
    LOCAL w
    w = 2e-3 * F * v / (R * (celsius + 273.15))
    flux = 2e-3 * F * w * (inside - outside * exp(-w)) / (1 - exp(-w))
}

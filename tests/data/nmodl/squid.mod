TITLE The squid axon's three currents, after Hodgkin and Huxley (1952)

COMMENT
Sodium is written by steady states, and potassium by rates.
ENDCOMMENT

NEURON {
    SUFFIX squid
    USEION na READ ena WRITE ina REPRESENTS CHEBI:29101
    USEION k READ ek WRITE ik
    NONSPECIFIC_CURRENT ileak
    RANGE gna, gk, gleak
    THREADSAFE minf, mtau
}

PARAMETER {
    gna = 0.12 (S/cm2)
    gk = 0.036 (S/cm2)
    gleak = 0.0003 (S/cm2)
    eleak = -54.4 (mV)
    celsius = 20 (degC)  : NEURON ignores this
}

ASSIGNED { v (mV) ena (mV) ek (mV) ina ik ileak minf mtau (ms) hinf htau (ms) speed }

STATE { m h n }

INITIAL {
    speed = 3^((celsius - 6.3) / 10)
    sodium(v)
    m = minf
    h = hinf
    n = opening(v) / (opening(v) + closing(v))
}

BREAKPOINT {
    SOLVE gates METHOD cnexp
    ina = gna * m*m*m * h * (v - ena)
    ik = gk * n^4 * (v - ek)
    ileak = gleak * (v - eleak)
}

DERIVATIVE gates {
    sodium(v)
    m' = (minf - m) / mtau
    h' = (hinf - h) / htau
    n' = speed * (opening(v) * (1 - n) - closing(v) * n)
}

PROCEDURE sodium(u (mV)) {
    LOCAL a, b
    TABLE minf, mtau, hinf, htau DEPEND celsius FROM -100 TO 100 WITH 20
    a = ramp((u + 40) / 10)
    b = 4 * exp(-(u + 65) / 18)
    minf = a / (a + b)
    mtau = 1 / (speed * (a + b))
    a = 0.07 * exp(-(u + 65) / 20)
    b = 1 / (1 + exp(-(u + 35) / 10))
    hinf = a / (a + b)
    htau = 1 / (speed * (a + b))
}

FUNCTION opening(u) { opening = 0.1 * ramp((u + 55) / 10) }
FUNCTION closing(u) { closing = 0.125 * exp(-(u + 65) / 80) }

INCLUDE "ramp.inc"

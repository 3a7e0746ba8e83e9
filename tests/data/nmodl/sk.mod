: A calcium-gated potassium channel with two open states.
NEURON { SUFFIX sk  USEION k READ ek WRITE ik  USEION ca READ cai }
PARAMETER { gbar = 1e-3  bind = 200 (/mM-ms) }
ASSIGNED { v ek ik cai }
STATE { shut half full }
INITIAL { SOLVE scheme STEADYSTATE sparse }
BREAKPOINT {
    SOLVE scheme METHOD sparse
    ik = gbar * (full + half / 2) * (v - ek)
}
KINETIC scheme {
    ~ shut <-> half (bind * cai, 0.3)
    ~ half <-> full (0.5, 0.2)
    CONSERVE shut + half + full = 1
}

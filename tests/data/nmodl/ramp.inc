FUNCTION ramp(x) {
    if (fabs(x) < 1e-6) {
        ramp = 1 + x / 2
    } else {
        ramp = x / (1 - exp(-x))
    }
}

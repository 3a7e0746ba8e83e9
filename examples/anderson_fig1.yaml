# Anderson, Ermentrout and Thomas, Fig. 1: an exact path of planar Morris-Lecar.
name: anderson-fig1-planar
model: morris_lecar_planar
method: rtc
stimulus: {kind: constant, amplitude: 100}
duration: 4 s
record: {traces: 1}

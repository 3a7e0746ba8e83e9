# Anderson, Ermentrout and Thomas, Fig. 2: an exact path of Morris-Lecar with 40 + 40 channels.
name: anderson-fig2-full
model: morris_lecar
method: rtc
stimulus: {kind: constant, amplitude: 100}
duration: 4 s
record: {traces: 1}

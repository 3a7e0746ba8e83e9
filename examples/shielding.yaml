# Anderson, Ermentrout and Thomas, section 7, and Baldinelli et al.: shielding on the random time change.
name: shielding
model: hodgkin_huxley
channels: {na: 300, k: 90}
duration: 1000
burn_in: 50
trials: 64
record: {every: 1, histogram: {bins: 40}}
sweep:
  method: [exact, rtc, shielded_rtc]
analyses: [l1, isi]

model: hodgkin_huxley
method: density
duration: 5
clamp: {holding: -0.08, voltage: -0.02}

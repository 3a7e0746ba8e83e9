model: two_state
channels: 300
parameters: {k_open: 20, k_close: 20, c_m: 200}
method: density
duration: 100

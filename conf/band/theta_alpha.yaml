name: theta_alpha
low: 4
high: 13

name: alpha_high
low: 11
high: 13

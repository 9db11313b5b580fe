name: alpha_low
low: 8
high: 10

name: theta
low: 4
high: 8

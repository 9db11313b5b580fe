name: alpha
low: 8
high: 13

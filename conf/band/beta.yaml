name: beta
low: 13
high: 30

name: delta
low: 1
high: 4

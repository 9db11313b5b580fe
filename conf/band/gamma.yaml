name: gamma
low: 30
high: 40

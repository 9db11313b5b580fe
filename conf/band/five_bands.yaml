# A bank.
name: five_bands
bank:
  delta: [1, 4]
  theta: [4, 8]
  alpha_low: [8, 10]
  alpha_high: [11, 13]
  beta: [13, 30]

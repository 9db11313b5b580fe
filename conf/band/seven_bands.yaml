# A bank.
name: seven_bands
bank:
  delta: [1, 4]
  theta: [4, 8]
  alpha_low: [8, 10]
  alpha_high: [10, 13]
  beta_low: [13, 20]
  beta_high: [20, 30]
  gamma: [30, 40]

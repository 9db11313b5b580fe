# A bank: each band gets its own electrodes and CSP filters, and one classifier takes them all.
name: three_bands
bank:
  theta: [4, 8]
  alpha: [8, 13]
  beta: [13, 30]

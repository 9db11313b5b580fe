# A bank: the five bands of Roy et al. 2013, which give 30 features.
name: roy2013
bank:
  delta: [1, 4]
  theta: [4, 8]
  alpha: [8, 12]
  beta: [12, 30]
  gamma: [30, 40]

# fatigue-lab sweep sweep=chain
# The whole chain: band, electrodes, CSP filters and classifier.
sampler: tpe
pruner: median
n_trials: 60
space:
  band: [theta, alpha, beta, three_bands]
  channels: {low: 3, high: 32}
  csp_pairs: {low: 1, high: 5}
  classifier: [lda, shrinkage_lda, logistic, svm]
  classifier.C: {low: 0.01, high: 100, log: true, when: {classifier: [logistic, svm]}}

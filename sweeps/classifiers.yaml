# fatigue-lab sweep sweep=classifiers band=alpha
# Classifiers and their own settings, on one band.
sampler: random
n_trials: 30
space:
  classifier: [lda, shrinkage_lda, logistic, svm, random_forest]
  classifier.C: {low: 0.01, high: 100, log: true, when: {classifier: [logistic, svm]}}
  classifier.gamma: {low: 0.001, high: 1, log: true, when: {classifier: svm}}
  classifier.max_depth: {low: 2, high: 12, when: {classifier: random_forest}}

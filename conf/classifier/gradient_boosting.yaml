# Gradient-boosted trees.
name: gradient_boosting
estimator: sklearn.ensemble.HistGradientBoostingClassifier
max_iter: 100
learning_rate: 0.1
min_samples_leaf: 5

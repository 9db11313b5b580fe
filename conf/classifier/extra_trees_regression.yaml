# For a number: trees with random splits. They are quicker than a forest's, and fit one person less
# closely.
name: extra_trees_regression
estimator: sklearn.ensemble.ExtraTreesRegressor
n_estimators: 50
min_samples_leaf: 20
max_features: 0.3

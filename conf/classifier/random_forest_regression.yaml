# For a number: a random forest.
name: random_forest_regression
estimator: sklearn.ensemble.RandomForestRegressor
n_estimators: 100
min_samples_leaf: 5
max_features: sqrt

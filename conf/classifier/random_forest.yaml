# A random forest.
name: random_forest
estimator: sklearn.ensemble.RandomForestClassifier
n_estimators: 100
max_depth: null

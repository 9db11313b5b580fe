# Regression on a continuous target.
name: ridge_regression
estimator: sklearn.linear_model.RidgeCV
alphas: [1, 10, 100, 1000, 10000]

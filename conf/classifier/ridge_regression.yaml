# For a number: ridge regression, which chooses its own penalty.
name: ridge_regression
estimator: sklearn.linear_model.RidgeCV
alphas: [1, 10, 100, 1000, 10000]

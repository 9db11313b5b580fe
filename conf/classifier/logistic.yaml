# Logistic regression.
name: logistic
estimator: sklearn.linear_model.LogisticRegression
C: 1.0
max_iter: 1000

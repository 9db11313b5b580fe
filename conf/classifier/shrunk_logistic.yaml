# Balanced logistic regression, strongly regularised for many features from few people.
name: shrunk_logistic
estimator: sklearn.linear_model.LogisticRegression
C: 0.01
max_iter: 1000
class_weight: balanced

# Logistic regression in which every class weighs the same.
name: balanced_logistic
estimator: sklearn.linear_model.LogisticRegression
C: 1.0
max_iter: 1000
class_weight: balanced

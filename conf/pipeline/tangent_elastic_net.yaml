# Covariances, tangent space, and logistic regression with an elastic net penalty.
steps:
  cov: {_target_: pyriemann.estimation.Covariances, estimator: oas}
  tangent: {_target_: pyriemann.tangentspace.TangentSpace, metric: riemann}
  clf:
    _target_: sklearn.linear_model.LogisticRegression
    solver: saga
    l1_ratio: 0.5
    C: 1.0
    max_iter: 1000

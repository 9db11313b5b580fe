# Covariances, then the nearest Riemannian class mean after a geodesic filter.
steps:
  cov: {_target_: pyriemann.estimation.Covariances, estimator: oas}
  clf: {_target_: pyriemann.classification.FgMDM, metric: riemann}

# Spatial filters whose power follows a continuous target (Dähne et al. 2014).
defaults:
  - override /classifier@_global_.classifier: ridge_regression

steps:
  cov: {_target_: pyriemann.estimation.BlockCovariances, estimator: oas}
  spoc: {_target_: pyriemann.spatialfilters.SPoC, nfilter: 4, metric: euclid, log: true}
  scale: {_target_: sklearn.preprocessing.StandardScaler}

# For a number: spatial filters whose power follows it (Dähne et al. 2014), then ridge regression.
defaults:
  - override /classifier@_global_.classifier: ridge_regression

steps:
  cov: {_target_: pyriemann.estimation.BlockCovariances, estimator: oas}
  spoc: {_target_: pyriemann.spatialfilters.SPoC, nfilter: 4, metric: euclid, log: true}
  scale: {_target_: sklearn.preprocessing.StandardScaler}

# Filter-bank CSP (Ang et al. 2008). Each band's covariance is a block of its own, so each filter
# lies in one band. Those that part the classes most are kept, whatever their bands.
defaults:
  - override /band@_global_.band: five_bands

steps:
  cov: {_target_: pyriemann.estimation.BlockCovariances, estimator: oas}
  csp: {_target_: pyriemann.spatialfilters.CSP, nfilter: 12, metric: euclid, log: true}

# xDAWN covariances, tangent space and logistic regression. Windows must be locked to events.
defaults:
  - override /band@_global_.band: broad

steps:
  cov:
    _target_: pyriemann.estimation.XdawnCovariances
    nfilter: 2
    estimator: oas
    xdawn_estimator: oas
  tangent: {_target_: pyriemann.tangentspace.TangentSpace}
  clf: {_target_: sklearn.linear_model.LogisticRegression, C: 1.0, max_iter: 1000}

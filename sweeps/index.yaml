# fatigue-lab sweep sweep=index
# Which band, distance and window make the online index follow the eyes?
command: index
sampler: random
n_trials: 20
objectives: [ocular_r]
space:
  band: [theta, alpha]
  measure: [frobenius, riemann]
  covariance: [between, within]
  window_s: [10, 20, 40, 60]

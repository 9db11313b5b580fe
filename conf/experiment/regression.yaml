# @package _global_
# fatigue-lab run experiment=regression target=kss
defaults:
  - override /band: three_bands
  - override /pipeline: tangent
  - override /classifier: ridge_regression
  - override /cv: purged

target: ${oc.select:data.measure,kss}
numeric_target: true

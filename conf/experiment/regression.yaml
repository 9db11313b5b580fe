# @package _global_
# fatigue-lab run experiment=regression target=kss
# A number, such as a sleepiness rating, within each person.
defaults:
  - override /band: three_bands
  - override /pipeline: tangent
  - override /classifier: ridge_regression
  - override /cv: purged

target: ${oc.select:data.measure,kss}
numeric_target: true

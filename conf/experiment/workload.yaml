# @package _global_
# fatigue-lab run experiment=workload
defaults:
  - override /band: three_bands
  - override /classifier: shrinkage_lda
  - override /cv: purged

target: workload

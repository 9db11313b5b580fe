# @package _global_
# fatigue-lab run experiment=workload
# Workload within each person, from three bands.
defaults:
  - override /band: three_bands
  - override /classifier: shrinkage_lda
  - override /cv: purged

target: workload

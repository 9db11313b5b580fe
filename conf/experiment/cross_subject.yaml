# @package _global_
# fatigue-lab run experiment=cross_subject data=eegmat
# A new person needs one unlabelled minute. docs/evaluation.md says what the score does and doesn't show.
defaults:
  - override /band: roy2013
  - override /pipeline: tangent
  - override /recentre: calibration
  - override /classifier: balanced_svm
  - override /cv: subject

channels: all
epochs:
  length_s: 4

# @package _global_
# fatigue-lab run experiment=cross_subject data=eegmat
# Classes in a new person, after one unlabelled minute. The model is linear, so that only a change
# in one direction counts, and it ignores the gain. `audit` checks both.
defaults:
  - override /band: seven_bands
  - override /pipeline: gain_free_power
  - override /recentre: calibration
  - override /classifier: shrunk_logistic
  - override /cv: subject

channels: all
epochs:
  length_s: 10

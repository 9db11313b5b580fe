# @package _global_
# fatigue-lab run experiment=demo
# A sound design in small, on simulated data. Four people tire and recover four times, so time
# can't explain a score. Each gets a model with an alarm, which is tested on held-out blocks.
defaults:
  - override /band: alpha
  - override /cv: block

data:
  n_subjects: 4
  sfreq: 100
  block_minutes: [6, 4, 5, 6, 4, 6, 6, 5]
  blocks: [1, 2, 3, 4, 5, 6, 7, 8]
  fatigue_curve: [0, 0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1]
smoothing_s: 20
alarm:
  state: fatigued
  false_per_hour: 15

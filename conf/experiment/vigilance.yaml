# @package _global_
# fatigue-lab run experiment=vigilance data=seed_vig data.root=DIR
# A state that is a number in a new person, from every signal, after an unlabelled start of under
# five minutes. `sweep=vigilance` chose it.
defaults:
  - override /band: five_bands
  - override /pipeline: log_power
  - override /recentre: calibration
  - override /classifier: extra_trees_regression
  - override /cv: subject

target: ${oc.select:data.measure,kss}
numeric_target: true
signals: all
recentre:
  calibration_s: 296
  keep_raw: [eog, features]
epochs:
  length_s: 8

# fatigue-lab sweep sweep=vigilance experiment=vigilance data=seed_vig data.root=DIR
# The search that chose experiment=vigilance. For a table of your own, whose columns have no signal,
# add 'recentre.keep_raw=[],[features]'.
sampler: grid
objectives: [correlation]
space:
  classifier: [ridge_regression, extra_trees_regression]
  classifier.min_samples_leaf: {choices: [5, 20, 80], when: {classifier: extra_trees_regression}}
  recentre: [calibration, causal]
  recentre.keep_raw: [[], [eog], [eeg, eog]]

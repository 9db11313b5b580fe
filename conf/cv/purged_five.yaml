# The same as `purged`, for a few long windows.
name: purged_five
kind: purged
folds: 5
gap_s: 4.0

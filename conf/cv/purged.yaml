# Contiguous folds, with a gap around the test epochs.
name: purged
kind: purged
folds: 10
gap_s: 5.0

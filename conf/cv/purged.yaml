# Holds out unbroken stretches of each class, with a gap around them.
name: purged
kind: purged
folds: 10
gap_s: 5.0

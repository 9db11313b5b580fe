# Holds out whole blocks.
name: block
kind: block
folds: 10
gap_s: 5.0

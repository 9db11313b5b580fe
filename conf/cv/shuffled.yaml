# Holds out random windows, as the papers do. Drift flatters its scores.
name: shuffled
kind: shuffled
folds: 10
repeats: 1

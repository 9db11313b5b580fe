# The papers' stratified 10-fold cross-validation.
name: shuffled
kind: shuffled
folds: 10
repeats: 1

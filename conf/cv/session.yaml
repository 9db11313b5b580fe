# Holds out whole sessions.
name: session
kind: session
folds: 10
gap_s: 0

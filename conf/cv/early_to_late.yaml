# Trains on the early part of the task, and tests on the late part.
name: early_to_late
kind: early_to_late
by: null
gap_s: 5.0

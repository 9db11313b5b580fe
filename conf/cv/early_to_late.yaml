# Train on the first half of each class, or on the first value of the column `by`; test on the rest.
name: early_to_late
kind: early_to_late
by: null
gap_s: 5.0

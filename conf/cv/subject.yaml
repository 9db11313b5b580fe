# Train on all the other subjects.
name: subject
kind: subject

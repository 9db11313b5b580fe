# No cleaning.
name: none
kind: none

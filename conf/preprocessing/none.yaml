# No steps of your own before the reference.
steps: {}

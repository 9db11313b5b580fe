# No steps of your own before the reference. docs/extending.md shows how to add one.
steps: {}

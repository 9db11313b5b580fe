"""The checks and verdicts that tell a state from drift."""

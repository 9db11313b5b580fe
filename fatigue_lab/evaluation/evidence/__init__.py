"""One rule for `run` and `audit`: the signal must tell more than the clock does."""

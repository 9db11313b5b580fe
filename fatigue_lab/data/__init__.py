"""Files, data sets and the simulator, read into labelled epochs."""

"""`index`: the online fatigue index on files, data sets and live streams."""

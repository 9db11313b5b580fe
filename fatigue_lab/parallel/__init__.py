"""Executors, which run units of work in this process, in others, or on Dask."""

"""The code that travels inside a stored model.

It is joined into one file with the `dsp` modules that it imports, so its names must all differ. At
the top of a module it may import only NumPy, SciPy and pandas.
"""

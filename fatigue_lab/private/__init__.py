"""Every use of a library's private parts: one file for each library, with the reasons.

`tests/test_private.py` fails when a library changes what is relied on here.
"""

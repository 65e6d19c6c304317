"""Numba source that is the same for every model. It is imported only to be compiled.

`layout` is the exception: it holds the constants that Python shares with the compiled code.
"""

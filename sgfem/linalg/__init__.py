"""Linear algebra for many right-hand sides at once.

A *block* is a C-contiguous array (rows, columns) whose columns are a multiple of LANES,
and a *panel* is LANES neighbouring columns of it.
"""

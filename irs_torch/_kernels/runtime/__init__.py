"""All that serves Numba. The mathematics uses `records`, `jit`, `lanes` and `threads`, and needs none of the rest.

This folder is frozen: change it only to follow a new Numba. `guard.py` checks what it assumes of one.
"""

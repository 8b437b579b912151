"""Numba kernels for one channel at a time. Imported only when a method needs them."""

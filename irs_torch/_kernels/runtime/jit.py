"""Numba's options, and the decorators for plain functions. Each is compiled into the methods that call it."""

from numba.extending import register_jitable

OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},  # NaN keeps its meaning
    "_nrt": False,  # nothing is allocated, so reference counts would only cost time
    "no_rewrites": True,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}

routine = register_jitable(**OPTIONS)
inlined = register_jitable(**OPTIONS, forceinline=True)

"""All that serves Numba. The mathematics uses `records`, `jit`, `lanes` and `threads`, and needs none of the rest."""

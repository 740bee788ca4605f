"""numba loops on flat arrays, private to netsyn."""

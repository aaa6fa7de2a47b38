"""Numba kernels, and the runtime that compiles, caches and threads them."""

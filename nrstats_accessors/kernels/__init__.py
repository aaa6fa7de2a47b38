"""Numba loops, grouped like the statistics that use them, and their runtime."""

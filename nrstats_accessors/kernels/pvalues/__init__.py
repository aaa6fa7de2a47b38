"""Loops for null distributions, permutations and multiple tests."""

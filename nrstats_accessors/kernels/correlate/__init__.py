"""Loops for rank correlations."""

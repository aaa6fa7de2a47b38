"""Loops for least squares."""

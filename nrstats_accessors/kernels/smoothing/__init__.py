"""Loops for filters."""

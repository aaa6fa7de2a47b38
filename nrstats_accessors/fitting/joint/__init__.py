"""Fits of many problems that have some parameters in common."""

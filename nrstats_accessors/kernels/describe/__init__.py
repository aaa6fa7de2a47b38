"""Loops that describe one variable."""

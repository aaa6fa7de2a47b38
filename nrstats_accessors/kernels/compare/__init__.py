"""Loops that compare samples and distributions."""

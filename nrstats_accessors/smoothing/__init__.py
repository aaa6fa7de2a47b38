"""Filters that smooth and differentiate a series."""

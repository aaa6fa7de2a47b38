"""Tests on counts in bins and in tables."""

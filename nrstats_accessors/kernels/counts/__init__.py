"""Loops for tables of counts."""

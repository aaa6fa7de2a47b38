"""Descriptions of one variable."""

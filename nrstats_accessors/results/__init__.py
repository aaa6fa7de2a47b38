"""Fits, and the objects that they give and take."""

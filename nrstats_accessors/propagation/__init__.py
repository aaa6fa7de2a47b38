"""Carrying errors through a user's functions."""

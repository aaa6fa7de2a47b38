"""Minimisers, and the factorisations that they use."""

"""Putting labels, titles, units and attributes on answers."""

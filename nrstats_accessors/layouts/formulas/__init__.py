"""Formulas, which formulaic parses and expands. It is imported when the first one is used."""

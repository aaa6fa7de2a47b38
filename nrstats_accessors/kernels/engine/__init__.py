"""Loops that every statistic shares: rows, windows, sorting, summaries and random draws."""

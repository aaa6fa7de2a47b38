"""Fits on batches: their options, their data, and the estimation that all share."""

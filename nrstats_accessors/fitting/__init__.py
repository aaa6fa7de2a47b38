"""Solvers, noise models, losses and intervals on batches."""

"""Batches of problems, what statistics and filters declare, and running one on the other."""

"""Labelled data to batches of problems, and labels back onto the answers."""

"""The fit methods, and the reading of their arguments."""

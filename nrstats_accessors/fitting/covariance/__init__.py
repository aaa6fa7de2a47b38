"""The ways to find a fit's errors: one class for each."""

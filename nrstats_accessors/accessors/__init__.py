"""What users call: a signature, a docstring and a few lines for each method."""

"""The statistics and tests: NumPy in, named arrays out."""

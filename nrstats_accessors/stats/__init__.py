"""Statistics and filters on batches: NumPy in, named arrays out."""

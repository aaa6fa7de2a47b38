"""`Fit`, and the work behind each group of its members."""

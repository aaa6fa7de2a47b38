"""P-values: from tails, by resampling, and adjusted for many tests."""

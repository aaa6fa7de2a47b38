"""Correlations and the covariance."""

"""Tests that compare samples with each other, or with a distribution."""

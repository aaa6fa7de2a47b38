"""What follows a fit: intervals, bands, refits and diagnostics."""

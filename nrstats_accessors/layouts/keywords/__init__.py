"""Reading the keywords that bring data or labels of their own, such as between, lags and season."""

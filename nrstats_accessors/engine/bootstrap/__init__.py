"""Bootstrap intervals for any statistic."""

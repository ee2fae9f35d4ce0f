"""One report, many formats. Nothing here computes a statistic."""

"""What follows any fit: contrasts, LS-means, adjustments, intervals and power."""

"""From bytes to weighted cells: dialects, numbers, missing values and levels."""

"""From a column's cells to its kind, its levels and its values."""

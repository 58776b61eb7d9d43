"""The global search over layouts: several starts, then moves that add, remove, split and merge atoms."""

"""Pictures, tables and exports, made from a stored run."""

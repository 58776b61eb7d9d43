"""The sections of a config with `dimensions: 3`, and their checks."""

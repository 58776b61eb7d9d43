"""A finite array of pillars."""

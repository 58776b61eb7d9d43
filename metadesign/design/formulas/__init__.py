"""A figure of merit that the user writes: its words, its parser, and its value."""

"""The search for a freeform pattern: from grey, through smooth walls that keep the limits, to whole pixels."""

"""A quick, rough solver for gratings of upright ridges, with which a search ranks its trials."""

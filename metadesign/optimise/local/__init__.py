"""One step of descent, and the search that only takes such steps."""

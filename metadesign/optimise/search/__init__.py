"""The global searches: where to start, and how to leave a local optimum."""

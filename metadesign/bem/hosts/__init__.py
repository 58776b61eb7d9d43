"""A solver for each kind of host. The rest of the package asks these alone."""

"""Green's functions and plane waves of a uniform host and of a stack of layers."""

"""Waves, sources, stacks and their Green's functions, and the kernels that every solver shares."""

"""Many atoms in a uniform host: a fast direct solver, over a binary tree or along a chain."""

"""One smooth atom in a uniform host: its mesh, its equations and its port, and the compression of its poles."""

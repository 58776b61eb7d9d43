"""One smooth atom in a uniform host: mesh, equations, compression."""

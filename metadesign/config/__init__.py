"""Reads and checks what users write. Only `build` imports the solver, so that checking answers at once."""

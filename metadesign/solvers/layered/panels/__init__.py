"""One body among layers, or with sharp corners: its Gauss panels, its integral equations, and its T-matrix.

Start at `equations`. `plan` sorts atoms into families, `frame` discretises one, and `family` solves it.
"""

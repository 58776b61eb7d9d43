"""The former place of `solvers/lamellar/`."""

from metadesign.solvers.lamellar.solver import LamellarSolver as Lamellar

__all__ = ["Lamellar"]

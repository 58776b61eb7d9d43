"""The former place of `solvers/lamellar/`."""

from metadesign.solvers.lamellar.solver import LamellarSolver as Lamellar
from metadesign.solvers.lamellar.solver import is_lamellar

__all__ = ["Lamellar", "is_lamellar"]

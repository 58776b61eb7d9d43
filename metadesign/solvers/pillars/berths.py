"""The former home of `cylinders.NEAR`."""

from metadesign.solvers.pillars.cylinders import NEAR as NEAR

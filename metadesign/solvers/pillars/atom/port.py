"""The former home of `basis.reading`."""

from metadesign.solvers.pillars.atom.basis import reading as reading

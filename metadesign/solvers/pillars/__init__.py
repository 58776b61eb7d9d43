"""Pillars in three dimensions, by modes along z times cylindrical harmonics in the wafer (docs/method-3d.md).

Lengths are in 1/k of the background, and permittivities are relative to it. A point or vector in the wafer is the
complex number x + jy. The time factor is exp(+jωt), so waves that leave go as Hankel functions of the second kind.

The whole solver is written in four symbols:

    x   the coefficients of the field that arrives at a pillar, in its basis (`atom.basis`)
    y   the moments of the pillar's polarisation against that same basis
    T   the pillar's T-matrix, y = T x (`atom.pillar`, or `body` if it is etched)
    G   the coupling, which turns the moments of the other pillars into the field that they send (`graf`)

With x₀ for the incident light, a scene's equations are x = x₀ + G T x. `cell` and `array` solve them.
"""

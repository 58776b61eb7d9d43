"""The margins between the silhouettes of a finite array's atoms, which its solver needs apart. Lengths are nm.

A silhouette holds an atom's undercut, its bias and its shells, none of which the gaps in `spacing` count in full.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.contacts import Contacts, find_contacts
from metadesign.geometry.enclosures import LEAST_CLEARANCE
from metadesign.geometry.gaps import touching_discs
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.silhouettes import Silhouettes
from metadesign.geometry.storeys import sections, top_insets
from metadesign.optimise.limits.bounds import ROUNDING
from metadesign.optimise.limits.discs import spokes_of
from metadesign.optimise.limits.margins import STEP_ROOM, Margins
from metadesign.physics.solid import SolidWave

_NO_OBSTACLES = np.zeros((0, 2), complex)


def silhouette_slopes(layout: Layout) -> tuple[Array, Array]:
    """The derivatives of how far each atom's undercut leans out, and of its silhouette's radius; (atoms, columns)."""
    _, (by_outline, _) = spokes_of(layout)
    insets, by_inset = top_insets(layout)
    by_flare = -by_inset * (insets <= 0)[:, None]
    return by_flare, by_outline + by_flare


class Clearances:
    """Keeps silhouettes apart by `share` of their two radii, or by the share that the design starts with.

    That does not hold for atoms with a `spacer` or more between them along z, nor for those that start over or in each
    other. `bias` is the largest of any case, and `least_gap` is what the atoms' bare walls are kept apart by.
    """

    def __init__(
        self, start: Layout, wave: SolidWave, share: float, spacer: float, bias: float, least_gap: float
    ) -> None:
        """Atoms that are joined at the start stay exempt. A start with less than the `share` may keep its own."""
        self._wave = wave
        self._spacer = spacer
        self._bias = bias
        self._least_gap = least_gap
        self._covers = np.array([makeup.cover for makeup in wave.all_makeups])[start.config_groups]

        plan, _ = self._widest(start)
        silhouettes = Silhouettes(plan, self._covers, wave.ends(start))
        joined = np.hstack([np.zeros((2, 0), int), *silhouettes.crowded(LEAST_CLEARANCE / 2)])
        self._joined = self._codes(joined)

        contacts = self._contacts(start, plan, share, 0.0)
        gaps, radii = self._measured(plan, contacts)
        self._share = float(np.min(gaps / radii, initial=share))

    def margins(self, layout: Layout, reach: float) -> Margins:
        """The margins that are below `reach`."""
        plan, outsets = self._widest(layout)
        contacts = self._contacts(layout, plan, self._share, reach)
        gaps, radii = self._measured(plan, contacts)
        excess = gaps - self._share * radii
        close = excess < reach
        atoms = contacts.bodies[:, close]
        normals = contacts.normals[:, close]
        gradients = np.zeros((*atoms.shape, len(layout.columns)))
        if close.any():
            on_outlines = contacts.offsets[:, close] - outsets[atoms] * normals
            gradients -= layout.velocities(atoms.ravel(), on_outlines.ravel(), normals.ravel()).reshape(gradients.shape)
            by_flare, by_radius = silhouette_slopes(layout)
            gradients -= (by_flare + self._share * by_radius)[atoms]
        slack = excess - np.maximum(3 * contacts.errors, STEP_ROOM)  # as in `spacing`
        return Margins(atoms, gradients, slack[close], contacts.bodies[:, excess < -ROUNDING * radii].ravel())

    def _widest(self, layout: Layout) -> tuple[Layout, Array]:
        """Each atom's widest section with the bias, and how far its wall lies outside the drawn one."""
        insets, _ = top_insets(layout)
        outsets = np.maximum(-insets, 0) + self._bias
        if not outsets.any():  # its radii are then measured only once
            return layout, outsets
        _, plan = sections(layout, np.arange(len(layout)), -outsets)
        return plan, outsets

    def _codes(self, pairs: Array) -> Array:
        return pairs[0] * len(self._covers) + pairs[1]

    def _contacts(self, layout: Layout, plan: Layout, share: float, reach: float) -> Contacts:
        """Those of the widest sections in `plan`, for the pairs that the limit holds for and may come to matter to."""
        radii = plan.radii + self._covers
        pairs = touching_discs(plan.centers, radii * (1 + share) + reach / 2)
        lows, highs = self._wave.ends(layout)
        are_near = lows[pairs].max(axis=0) - highs[pairs].min(axis=0) < self._spacer
        pairs = pairs[:, are_near & ~np.isin(self._codes(pairs), self._joined)]

        # Atoms that are widest at one base keep the least gap there, which is mostly more than is needed here.
        needed = self._covers[pairs].sum(axis=0) + share * radii[pairs].sum(axis=0)
        bases, _ = layout.heights
        are_as_drawn = (plan.radii <= layout.radii)[pairs].all(axis=0) & (np.ptp(bases[pairs], axis=0) < TOUCHING)
        matters = ~are_as_drawn | (needed > self._least_gap)
        return find_contacts(plan, _NO_OBSTACLES, pairs[:, matters], needed.max(initial=0) + reach)

    def _measured(self, plan: Layout, contacts: Contacts) -> tuple[Array, Array]:
        """At each contact, the gap between the two silhouettes and the sum of their radii."""
        covers = self._covers[contacts.bodies].sum(axis=0)
        return contacts.distances - covers, plan.radii[contacts.bodies].sum(axis=0) + covers

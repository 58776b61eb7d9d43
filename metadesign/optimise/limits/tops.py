"""The margins at the top of atoms in three dimensions whose walls lean. `features` has those at the base.

A wall that lies an *inset* further in at the top takes twice that from a width, and adds it to a slot. Lengths are nm.
"""

from collections.abc import Iterator

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.facing import INSIDE, OUTSIDE
from metadesign.geometry.layout import Layout
from metadesign.geometry.makeup import Makeup
from metadesign.geometry.solids import volumes_of
from metadesign.geometry.storeys import top_insets
from metadesign.geometry.widths import Widths, caliper_widths, facing_widths, tapers
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.features import FormMargins, form_margins, width_margins
from metadesign.optimise.limits.margins import Margins, Threshold

_LEAST_INSET = 1.0  # below it, the errors of the polygons would swamp the rate at which a width is lost
_Tapered = tuple[Widths, Array]  # widths at the top, and how much each loses for a unit of inset


class Tops:
    """Keeps each top `feature` wide, so that walls never meet, and its slots open. A narrower start may stay so."""

    def __init__(self, start: Layout, limits: Limits, feature: float) -> None:
        self._limits = limits
        self._feature = feature
        least = feature, feature, limits.min_gap
        self._thresholds = [
            Threshold.or_start(limit, float(widths.values.min(initial=np.inf)))
            for limit, (widths, _) in zip(least, self._widths(start), strict=True)
        ]
        self._shortfalls = {
            atom: np.minimum(of_form(start.actual[atom]), 0) for atom, of_form in self._forms(start).items()
        }

    def margins(self, layout: Layout, free: Array, reach: float) -> Iterator[Margins]:
        """The margins that are below `reach`."""
        _, slopes = top_insets(layout)
        forms = self._forms(layout)
        everyone = np.arange(len(layout))
        all_widths = self._widths(layout)
        for (widths, losses), threshold in zip(all_widths, self._thresholds, strict=True):
            # An atom with a shape of its own is steered by its form's margins. Here it is judged, and adds no rows.
            reaches = np.where(np.isin(widths.atoms, list(forms)), -np.inf, reach)
            by_leans = -losses[:, None] * slopes[widths.atoms]
            yield width_margins(layout, everyone, widths, threshold, reaches, by_leans)
        for atom, of_form in forms.items():
            assert isinstance(layout, Drawn)
            limits = self._feature, self._limits.min_gap
            yield form_margins(layout, atom, free[atom], *limits, reach, of_form, self._shortfalls[atom])
        across, _ = all_widths[0]
        yield _of_apexes(layout, np.unique(across.atoms[across.values < _LEAST_INSET]))

    def _widths(self, layout: Layout) -> list[_Tapered]:
        """Those across whole atoms, of their arms, and of their slots."""
        insets, _ = top_insets(layout)
        found = []
        kinds = (None, False), (INSIDE, self._limits.min_feature > 0), (OUTSIDE, self._limits.is_gap_given)
        for side, with_wedges in kinds:
            widths = facing_widths(layout, side, with_wedges) if side else caliper_widths(layout)
            lost = tapers(layout, side, with_wedges)
            between_parallels = np.full(len(layout), 2.0 * (side or INSIDE))
            rates = np.divide(lost, insets, out=between_parallels, where=np.abs(insets) > _LEAST_INSET)
            found.append((widths._replace(values=widths.values - lost[widths.atoms]), rates[widths.atoms]))
        return found

    def _forms(self, layout: Layout) -> dict[int, FormMargins]:
        """For each atom with a shape of its own, its form's margins at the top."""
        if not isinstance(layout, Drawn):
            return {}
        insets, slopes = top_insets(layout)

        def of_form(atom: int) -> FormMargins:
            def margins(variables: Array) -> Array:
                taper = 2 * (insets[atom] + slopes[atom] @ (variables - layout.actual[atom]))
                # A limit that the top keeps more easily than the base does must still be above zero.
                feature = max(self._feature + taper, self._feature / 2)
                gap = max(self._limits.min_gap - taper, self._limits.min_gap / 2)
                return layout.own_margins(variables, layout.config_groups[atom], feature, gap)

            return margins

        return {atom: of_form(atom) for atom in np.flatnonzero(layout.reshaped).tolist()}


def _of_apexes(layout: Layout, pointed: Array) -> Margins:
    """Judges whether the walls of the `pointed` atoms meet below the top, and adds no rows.

    A top that starts with no width needs this.
    """
    plain = [Makeup(1)] * (layout.config_groups.max() + 1)
    offenders = [pointed[core.atom] for core in volumes_of(layout.subset(pointed), plain, ()) if core.apex is not None]
    no_gradients = np.zeros((1, 0, len(layout.columns)))
    return Margins(np.zeros((1, 0), int), no_gradients, np.zeros(0), np.array(offenders, int))

"""The smallest gap and feature of a whole design, as its summary reports them. Lengths are nm.

Both are NaN while any pixel is grey, and infinite where there is none.
"""

import numpy as np

from metadesign.geometry.gaps import smallest_gap
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import Layout
from metadesign.geometry.pixel_widths import least_length
from metadesign.geometry.widths import narrowest_widths


def without_patterns(layout: Layout) -> Layout:
    """No other atom shares a height with a freeform pattern, so the two are measured apart."""
    patterns = list(layout.patterns)
    return layout.subset(np.delete(np.arange(len(layout)), patterns)) if patterns else layout


def least_gap(layout: Layout, period: Repeat | None) -> float:
    of_patterns = [least_length(pixels, is_solid=False) for pixels in layout.patterns.values()]
    others = without_patterns(layout)
    return float(np.min([*of_patterns, smallest_gap(others, period) if len(others) else np.inf]))


def least_feature(layout: Layout, period: Repeat | None) -> float:
    of_patterns = [least_length(pixels, is_solid=True) for pixels in layout.patterns.values()]
    others = without_patterns(layout)
    return float(np.min([*of_patterns, narrowest_widths(others, period).min() if len(others) else np.inf]))

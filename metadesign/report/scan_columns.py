"""Chooses which of a scan's many columns to draw. `sweep.scan_table` names them."""

import re

import numpy as np

from metadesign.arrays import Array
from metadesign.report.figures import SHARE_LABEL
from metadesign.store.scans import DELAY_SUFFIX, DISPERSION_SUFFIX, PHASE_SUFFIX

# The labels of what a wave has beside its share, by the suffixes of their columns.
WAVE_LABELS = {PHASE_SUFFIX: "phase (deg)", DELAY_SUFFIX: "group delay (fs)", DISPERSION_SUFFIX: "GDD (fs²)"}
MOST_CURVES = 8  # columns in a panel, and curves of a column; more cannot be told apart

_TOTALS = ("transmitted", "reflected")  # a cell's orders stand for these
_WAVE = re.compile(r"(transmitted|reflected)(_-?\d+)+(_left|_right)?|[tr]_[ps]{2}")  # an order's share, or a part of it
_OTHER_SHARES = (
    "past_the_disc",
    "absorbed",
    "into_substrate",
    "guided",
    "steering_efficiency",
    "efficiency",
    "strehl",
)
_INVISIBLE_SHARE = 1e-4  # far below a pixel on an axis from 0 to 1
_USEFUL_SHARE = 0.3  # a transmitted wave that gets so strong is taken as the one that the cell is meant for
_MOST_PHASES = 2  # enough for a fin's two axes, or the two hands
_LEAST_CROSS_SECTION = 1e-9  # nm or nm²; a smaller one is rounding
_LEAST_OFFSET = 0.1  # nm; a focus that stays nearer to 0 lies on the axis


def peak_of(values: Array) -> float:
    """The largest size among the values that are not NaN; 0 if there are none."""
    return np.nanmax(np.abs(values), initial=0)


def with_values(names: list[str], results: dict[str, Array]) -> list[str]:
    """Those of the named columns that the scan has, and that are not blank throughout."""
    return [name for name in names if name in results and np.isfinite(results[name]).any()]


def columns_by_axis(results: dict[str, Array]) -> dict[str, list[str]]:
    """The names of the columns to draw, by the label of the axis that they share. Those near zero are left out."""
    peaks = {name: peak_of(values) for name, values in results.items()}

    def above(least: float, names: list[str]) -> list[str]:
        return [name for name in names if peaks.get(name, 0) > least]

    strongest_first = sorted(results, key=lambda name: -peaks[name])
    waves = _distinct_waves([name for name in strongest_first if _WAVE.fullmatch(name)], results)
    modes = [name for name in strongest_first if name.startswith("mode_")]
    shares = above(_INVISIBLE_SHARE, [*(waves or _TOTALS), *_OTHER_SHARES, *modes])[:MOST_CURVES]
    costs = [name for name in above(0, ["cost", "combined_cost"]) if not _repeats_any(name, shares, results)]
    phased = _main_waves([name for name in waves if name in shares and name + PHASE_SUFFIX in results], peaks)
    columns = {
        SHARE_LABEL: shares,
        **{label: with_values([name + suffix for name in phased], results) for suffix, label in WAVE_LABELS.items()},
        "width (nm)": above(_LEAST_CROSS_SECTION, [name for name in results if name.endswith("_width_nm")]),
        "area (nm²)": above(_LEAST_CROSS_SECTION, [name for name in results if name.endswith("_area_nm2")]),
        "place of the focus (nm)": above(_LEAST_OFFSET, ["x_nm", "y_nm", "z_nm"]),
        "cost": costs[:1],
    }
    return {label: names for label, names in columns.items() if names}


def _distinct_waves(waves: list[str], results: dict[str, Array]) -> list[str]:
    """Of the columns of outgoing plane waves, the diffraction orders and those parts of order [0, 0] that add to them.

    Under circular light, that order's two transmitted hands stand for it.
    """
    sided = [name for name in waves if name.startswith(_TOTALS)]
    orders = [name for name in sided if not name.endswith(("left", "right"))]
    hands = [name for name in sided if name.startswith("transmitted") and name not in orders]
    if hands:
        return hands + [name for name in orders if name != "transmitted_0_0"]

    def is_whole_order(part: str) -> bool:
        return np.allclose(results[part], results["transmitted_0_0"], atol=_INVISIBLE_SHARE, equal_nan=True)

    return sided + [part for part in ("t_pp", "t_ss") if part in waves and not is_whole_order(part)]


def _main_waves(waves: list[str], peaks: dict[str, float]) -> list[str]:
    """The first few waves, whose phases are drawn, with the strong transmitted ones taken first."""
    useful = [name for name in waves if name.startswith(("transmitted", "t_")) and peaks[name] >= _USEFUL_SHARE]
    others = [name for name in waves if name not in useful]
    return (useful + others)[:_MOST_PHASES]


def _repeats_any(column: str, others: list[str], results: dict[str, Array]) -> bool:
    return any(np.allclose(results[column], results[other], equal_nan=True) for other in others)

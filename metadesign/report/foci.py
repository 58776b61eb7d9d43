"""The picture of a run's foci, in two or three dimensions."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from metadesign.arrays import Array
from metadesign.report.figures import (
    FIELD_COLOURS,
    HEADROOM,
    INTENSITY_LABEL,
    MARK_ON_FIELD,
    NM_PER_UM,
    case_titles,
    say_instead,
)
from metadesign.store.run import RunView

_MOST_FOCI = 24  # with more rows the picture would be too coarse to read


class _StoredFocus:
    """A focus's entry in the summary, with its datasets. Where no peak was found, these lie about the target."""

    def __init__(self, run: RunView, figures: dict[str, Any]) -> None:
        self._run = run
        self._group = f"fields/foci/{figures['case']}/{figures['point']}"
        self.figures = figures
        self.has_peak = figures["x_nm"] is not None
        self.is_3d = run.config.dimensions == 3
        self.optical_axis = "z" if self.is_3d else "x"
        self.lateral_axes = ("x", "y") if self.is_3d else ("y",)

    def __contains__(self, name: str) -> bool:
        return f"{self._group}/{name}" in self._run

    def __getitem__(self, name: str) -> Array:
        return self._run[f"{self._group}/{name}"]

    def target(self, axis: str) -> float:
        """The target's coordinate, in µm."""
        return self.figures[f"target_{axis}_nm"] / NM_PER_UM

    def cut(self, axis: str) -> tuple[Array, Array]:
        """The coordinates in µm and the intensities, on a line along that axis through the peak."""
        index = "xyz".index(axis)
        return self["cut_points"][index, :, index] / NM_PER_UM, self["cut_intensity"][index]

    def fwhm(self, axis: str) -> float | None:
        """In nm."""
        return self.figures[f"fwhm_{axis}_nm" if self.is_3d else "fwhm_nm"]


def foci_figure(run: RunView) -> Figure:
    """A row for each focus: a close view, the cuts across and along the optical axis, and the MTF."""
    foci = run.summary["foci"]
    shown = foci[:_MOST_FOCI]
    titles = case_titles(run)
    figure = Figure(figsize=(16, 3.3 * len(shown)), layout="constrained")
    rows = figure.subplots(len(shown), 4, squeeze=False)
    for figures, (close, across, along, mtf) in zip(shown, rows, strict=True):
        focus = _StoredFocus(run, figures)
        _draw_close_view(figure, close, focus)
        close.set_title(f"focus {figures['point']}, {titles[figures['case']]}")
        _draw_cuts_across(across, focus)
        _draw_cut_along(along, focus)
        _draw_mtf(mtf, focus)
    if len(foci) > len(shown):
        figure.suptitle(f"the first {len(shown)} of {len(foci)} foci")
    return figure


def _draw_close_view(figure: Figure, axes: Axes, focus: _StoredFocus) -> None:
    """The intensity over x and y, with a cross at the target. In three dimensions that is the focal plane."""
    axes.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal" if focus.is_3d else "auto")
    if "intensity" in focus:  # only a run with `output.plots` stores it
        x = focus["x"] / NM_PER_UM
        y = focus["y"] / NM_PER_UM
        scale = PowerNorm(0.5 if focus.is_3d else 1, 0)  # a round spot's rings are too faint for a linear scale
        image = axes.pcolormesh(x, y, focus["intensity"], cmap=FIELD_COLOURS, shading="gouraud", norm=scale)
        figure.colorbar(image, ax=axes)
        axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    axes.plot(focus.target("x"), focus.target("y"), "+", color=MARK_ON_FIELD, markersize=10)


def _draw_cuts_across(axes: Axes, focus: _StoredFocus) -> None:
    for axis in focus.lateral_axes:
        places, intensities = focus.cut(axis)
        fwhm = focus.fwhm(axis)
        label = f"along {axis}: FWHM {fwhm:.0f} nm" if fwhm else f"along {axis}"
        axes.plot(places - focus.target(axis), intensities, label=label)
    axes.set(xlabel="from the target (µm)", title=_verdict(focus))
    _finish_cuts(axes)


def _verdict(focus: _StoredFocus) -> str:
    """Its efficiency and Strehl ratio, as far as they are defined."""
    if not focus.has_peak:
        return "no focus: the light about the target"
    figures = {"efficiency": focus.figures["efficiency"], "Strehl": focus.figures["strehl"]}
    return ", ".join(f"{name} {value:.3f}" for name, value in figures.items() if value is not None)


def _draw_cut_along(axes: Axes, focus: _StoredFocus) -> None:
    axis = focus.optical_axis
    axes.plot(*focus.cut(axis))
    axes.axvline(focus.target(axis), color="0.5", linestyle=":", label="target")
    axes.set_xlabel(f"{axis} (µm)")
    _finish_cuts(axes)


def _finish_cuts(axes: Axes) -> None:
    axes.set(ylabel=INTENSITY_LABEL, ylim=(0, HEADROOM * axes.dataLim.ymax))
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(axis="x", nbins=5)  # a far focus has long numbers
    axes.legend(fontsize=8)


def _draw_mtf(axes: Axes, focus: _StoredFocus) -> None:
    """The modulation transfer function along each lateral axis, beside a perfect scalar lens's."""
    if not focus.has_peak:  # the curve would be the transform of the window, and would pass for a lens's
        say_instead(axes, "no focus, so no MTF")
        return
    if "mtf" not in focus:
        say_instead(axes, "no MTF is stored")
        return
    cycles_per_um = NM_PER_UM * focus["frequency"]
    for axis, values in zip(focus.lateral_axes, focus["mtf"], strict=True):
        axes.plot(cycles_per_um, values, label=f"along {axis}")
    axes.plot(cycles_per_um, focus["mtf_limit"], ":", color="0.5", label="scalar limit")
    axes.set(xlabel="frequency (cycles per µm)", ylabel="MTF", xlim=(0, cycles_per_um[-1]), ylim=(0, 1.02))
    axes.legend(fontsize=8)

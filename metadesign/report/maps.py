"""Pictures of the field in the plane. Lengths are in µm."""

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from metadesign.config.light import DipoleIncident
from metadesign.report.curves import draw_mtf
from metadesign.report.figures import case_titles, screen_of
from metadesign.report.scenes import draw_outlines, mark_scene
from metadesign.store.run import RunView

_MOST_FOCI = 24
_LEGENDS = {"E": "|E|² / incident", "H": "|H|² / incident", "absorption": "absorbed, per µm and incident intensity"}
_MARK = "#35e0ff"


def field_figure(run: RunView, name: str = "E") -> Figure:
    x = run["fields/map/x"] / 1000
    y = run["fields/map/y"] / 1000
    fields = run[f"fields/map/{name}"]
    ratio = np.ptp(x) / np.ptp(y)
    figure, all_axes = screen_of(len(fields), np.clip(ratio, 0.15, 6))
    for axes, case, title, field in zip(all_axes, run.config.all_cases, case_titles(run), fields, strict=True):
        intensity = 1000 * field if name == "absorption" else np.sum(np.abs(field) ** 2, axis=-1)
        top = np.nanpercentile(intensity, 99.5 if isinstance(case.incident, DipoleIncident) else 99.995) or 1
        norm = PowerNorm(0.5 if top > 8 * np.nanmedian(intensity) else 1, 0, top)
        half_x = (x[1] - x[0]) / 2
        half_y = (y[1] - y[0]) / 2
        extent = (x[0] - half_x, x[-1] + half_x, y[0] - half_y, y[-1] + half_y)
        image = axes.imshow(
            intensity,
            origin="lower",
            extent=extent,
            cmap="inferno",
            norm=norm,
            aspect="equal" if 0.15 < ratio < 6 else "auto",
        )
        axes.set(xlim=extent[:2], ylim=extent[2:])
        width = 0.8 if len(run.layout) < 40 else 0.35
        draw_outlines(axes, run.config, run.layout, colors="w", linewidths=width)
        mark_scene(axes, run.config, case, "w", _MARK)
        coarse = 2000 * half_y > case.incident.wavelength / (run.config.background.n or 1) / 2
        note = f"\nsampled every {2 * half_y:.3g} µm: fine detail is missed" if coarse else ""
        axes.set(xlabel="x (µm)", ylabel="y (µm)", title=title + note)
        figure.colorbar(image, ax=axes, label=_LEGENDS[name], shrink=0.6)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower right", fontsize=7, facecolor="0.15", labelcolor="w", markerscale=0.5)
    return figure


def foci_figure(run: RunView) -> Figure:
    """A row for each focus: a close view, the cuts along y and x through its peak, and its MTF."""
    foci = run.summary["foci"][:_MOST_FOCI]
    figure = Figure(figsize=(16, 3.1 * len(foci)), layout="constrained")
    for focus, (close, across, along, mtf) in zip(foci, figure.subplots(len(foci), 4, squeeze=False), strict=True):
        group = f"fields/foci/{focus['case']}/{focus['point']}"
        target = focus["target_x_nm"] / 1000, focus["target_y_nm"] / 1000
        if f"{group}/intensity" in run:
            image = close.pcolormesh(
                run[f"{group}/x"] / 1000,
                run[f"{group}/y"] / 1000,
                run[f"{group}/intensity"],
                cmap="inferno",
                shading="gouraud",
                vmin=0,
            )
            figure.colorbar(image, ax=close)
        close.plot(*target, "+", color=_MARK, markersize=10)
        close.set(
            xlabel="x (µm)",
            ylabel="y (µm)",
            title=f"focus {focus['point']}, {case_titles(run)[focus['case']]}",
        )
        points = run[f"{group}/cut_points"] / 1000
        values = run[f"{group}/cut_intensity"]
        for axes, axis in ((along, 0), (across, 1)):
            axes.plot(points[axis, :, axis], values[axis])
            axes.axvline(target[axis], color="0.5", linestyle=":", label="target")
            axes.set(xlabel=f"{'xy'[axis]} (µm)", ylabel="|E|² / incident", ylim=(0, None))
            axes.ticklabel_format(useOffset=False)
            axes.locator_params(axis="x", nbins=5)
        along.legend(fontsize=8)
        lacking = "no focus" if focus["x_nm"] is None else "no half maximum"
        across.set_title(f"FWHM {focus['fwhm_nm']:.0f} nm" if focus["fwhm_nm"] else lacking)
        figures = [
            f"{label} {focus[key]:.3f}"
            for label, key in (("efficiency", "efficiency"), ("Strehl", "strehl"))
            if focus[key] is not None
        ]
        along.set_title(", ".join(figures))
        draw_mtf(mtf, run, group, ("along y",))
    return figure

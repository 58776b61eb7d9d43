"""Pictures of the light in three dimensions. Lengths are in µm."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from metadesign.geometry.pieces import to_xy
from metadesign.report.curves import draw_mtf
from metadesign.report.figures import case_titles, panels
from metadesign.report.solid_scenes import elevation, plan, solid_config, with_copies
from metadesign.store.run import RunView

_MOST_CASES = 6
_MOST_FOCI = 12
_MOST_ORDERS = 14
_INTENSITY = "|E|² / incident"


def field_figure(run: RunView) -> Figure:
    """A row for each case, with a panel for each cut."""
    config = solid_config(run.config)
    layout = run.layout
    titles = case_titles(run)[:_MOST_CASES]
    cuts = [cut for cut in ("xy", "xz", "yz") if f"fields/cuts/{cut}/E" in run]
    axes_of = {cut: [run[f"fields/cuts/{cut}/{axis}"] / 1000 for axis in cut] for cut in cuts}
    ratios = [float(np.clip(np.ptp(across) / np.ptp(up), 0.25, 2.7)) for across, up in axes_of.values()]
    height = min(4.6, 13 / sum(ratios))
    figure = Figure(
        figsize=(height * sum(ratios) + 1.2 + 0.7 * len(cuts), (height + 0.9) * len(titles)), layout="constrained"
    )
    rows = figure.subplots(len(titles), len(cuts), squeeze=False, width_ratios=ratios)
    intensities = {cut: np.sum(np.abs(run[f"fields/cuts/{cut}/E"]) ** 2, axis=-1) for cut in cuts}
    for case, (row, title) in enumerate(zip(rows, titles, strict=True)):
        values = np.concatenate([each[case].ravel() for each in intensities.values()])
        top = np.nanpercentile(values, 99.99) or 1
        norm = PowerNorm(0.5 if top > 8 * np.nanmedian(values) else 1, 0, top)
        for axes, cut in zip(row, cuts, strict=True):
            (across, up) = axes_of[cut]
            (other,) = set("xyz") - set(cut)
            extent = (across[0], across[-1], up[0], up[-1])
            through = float(run[f"fields/cuts/{cut}/{other}"])
            image = axes.imshow(
                intensities[cut][case],
                origin="lower",
                extent=extent,
                cmap="inferno",
                norm=norm,
                interpolation="bilinear",
            )
            outlines = (
                plan(with_copies(config, layout))
                if cut == "xy"
                else elevation(config, layout, "xy".index(cut[0]), through)
            )
            axes.add_collection(
                PolyCollection(
                    outlines, facecolors="none", edgecolors="w", linewidths=0.7 if len(layout) < 60 else 0.25
                ),
                False,
            )
            if not outlines and len(layout):  # the plane runs between two rows, so the nearest is dotted in
                beside = to_xy(layout.centers)[:, "xy".index(other)]
                row_beside = elevation(config, layout, "xy".index(cut[0]), beside[np.argmin(np.abs(beside - through))])
                axes.add_collection(
                    PolyCollection(row_beside, facecolors="none", edgecolors="w", linewidths=0.4, linestyles=":"), False
                )
            for level in config.levels if cut != "xy" else ():
                axes.axhline(level / 1000, color="w", linewidth=0.5)
            axes.set(
                xlim=extent[:2], ylim=extent[2:], xlabel=f"{cut[0]} (µm)", ylabel=f"{cut[1]} (µm)", facecolor="0.55"
            )
            axes.set_title(f"{title}\n{other} = {through:.4g} nm", fontsize=10)
        figure.colorbar(image, ax=row, label=_INTENSITY, shrink=0.7)
    if any(np.isnan(each).any() for each in intensities.values()):
        figure.supxlabel("Grey: beside so many atoms the field is not summed. Give `output.probes` there.", fontsize=8)
    return figure


def foci_figure(run: RunView) -> Figure:
    """A row for each focus: the spot, the cuts across it and along the axis, and the MTF."""
    foci = run.summary["foci"][:_MOST_FOCI]
    figure = Figure(figsize=(15, 3.4 * len(foci)), layout="constrained")
    for focus, (spot, across, along, mtf) in zip(foci, figure.subplots(len(foci), 4, squeeze=False), strict=True):
        group = f"fields/foci/{focus['case']}/{focus['point']}"
        if f"{group}/intensity" in run:
            x, y = (run[f"{group}/{axis}"] / 1000 for axis in "xy")
            image = spot.pcolormesh(
                x, y, run[f"{group}/intensity"], cmap="inferno", shading="gouraud", norm=PowerNorm(0.5, 0)
            )
            figure.colorbar(image, ax=spot, label=_INTENSITY)
        spot.set(
            xlabel="x (µm)",
            ylabel="y (µm)",
            aspect="equal",
            title=f"focus {focus['point']}, {case_titles(run)[focus['case']]}",
        )
        points = run[f"{group}/cut_points"] / 1000
        values = run[f"{group}/cut_intensity"]
        for axis, name in enumerate("xy"):
            width = f": FWHM {fwhm:.0f} nm" if (fwhm := focus[f"fwhm_{name}_nm"]) else ""
            across.plot(
                points[axis, :, axis] - focus[f"target_{name}_nm"] / 1000, values[axis], label=f"along {name}{width}"
            )
        across.set(xlabel="from the target (µm)", ylabel=_INTENSITY, ylim=(0, 1.3 * values.max()))
        across.legend(fontsize=8)
        along.plot(points[2, :, 2], values[2])
        along.axvline(focus["target_z_nm"] / 1000, color="0.5", linestyle=":", label="target")
        along.set(xlabel="z (µm)", ylabel=_INTENSITY, ylim=(0, None))
        along.legend(fontsize=8)
        figures = [
            f"{label} {focus[key]:.3f}"
            for label, key in (("efficiency", "efficiency"), ("Strehl", "strehl"))
            if focus[key]
        ]
        across.set_title(", ".join(figures) or "no focus")
        draw_mtf(mtf, run, group, ("along x", "along y"))
    return figure


def orders_figure(run: RunView) -> Figure:
    """The strongest, as bars."""
    figure, all_axes = panels(len(run.config.all_cases), (6, 3.6))
    for index, (axes, title) in enumerate(zip(all_axes, case_titles(run), strict=True)):
        reflected, numbers, shares = (run[f"orders/{index}/{name}"] for name in ("reflected", "number", "efficiency"))
        shown = np.sort(np.argsort(-shares, kind="stable")[:_MOST_ORDERS])
        for side, name in ((False, "transmitted"), (True, "reflected")):
            if (places := np.flatnonzero(reflected[shown] == side)).size:
                label = f"{name}: {shares[reflected == side].sum():.4g}"
                axes.bar_label(
                    axes.bar(places, shares[shown][places], 0.6, color=f"C{int(side)}", label=label),
                    fmt="%.3g",
                    fontsize=7,
                )
        axes.set_xticks(range(len(shown)), [f"{m}, {n}" for m, n in numbers[shown]], fontsize=8)
        axes.set(
            xlabel="order", ylabel="share of the incident power", title=title, ylim=(0, 1.3 * shares.max(initial=1e-9))
        )
        axes.legend(fontsize=8, ncols=2, loc="upper left")
    return figure


def power_figure(run: RunView) -> Figure:
    """Where the light that meets a finite array goes."""
    figure, all_axes = panels(len(run.summary["cases"]), (6.5, 3), columns=2)
    for index, (axes, case, title) in enumerate(zip(all_axes, run.summary["cases"], case_titles(run), strict=True)):
        shares = {"through the exit plane": case["transmitted"], "onwards, past it": case.get("past_the_disc")}
        shares |= {name: case[name] for name in ("reflected", "guided", "absorbed")}
        shares |= {
            f"in focus {focus['point']}": focus["efficiency"]
            for focus in run.summary.get("foci", [])
            if focus["case"] == index
        }
        shares = {name: share for name, share in shares.items() if share}
        colours = ["C3" if name.startswith("in focus") else "C0" for name in shares]
        axes.bar_label(axes.barh(list(shares), list(shares.values()), color=colours), fmt=" %.3f", fontsize=8)
        axes.set(xlabel="share of the incident power", title=title, xmargin=0.15)
        axes.invert_yaxis()
    return figure

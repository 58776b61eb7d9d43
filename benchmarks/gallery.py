"""Runs the example configs and draws the gallery's pictures. Each design is solved again 100 times tighter, and a
design of rectangles also from its GDSII file, in which its limits are measured.

Names after the command pick some. Runs go to runs/gallery, and finished ones are not repeated.
"""

import json
import math
import shutil
from functools import partial
from pathlib import Path

import klayout.db
import numpy as np
import shapely
from matplotlib.figure import Figure
from PIL import Image
from scenes import CONFIGS, IMAGES, chosen, command

import metadesign
from metadesign.store.run import RunView

RUNS = Path("runs/gallery")
PLAIN = (
    "small focus1 focus2 focus3 focus3-affine high-na rgb deflector lens-on-glass lens-on-glass-best rgb-on-substrate"
)
FORMULAS = {"absorber": "field_H", "waveplate": "field", "ar-coupler": "field", "grating-coupler": "field"}
FORMULAS |= {"absorber-adhesion": "field_H", "ar-coupler-coated": "field", "blazed": "field"}
SILICON = {900: 3.6349962, 1000: 3.5859457, 1100: 3.5517265}


def program(*arguments: object) -> dict:
    return json.loads(command("-m", "metadesign", *arguments, "--json")[2])


def figures(summary: dict) -> str:
    def listed(rows: list, *keys: str) -> list[str]:
        known = [key for key in keys if rows and rows[0].get(key) is not None]
        return [f"{key} " + "/".join(f"{row[key]:.5g}" for row in rows) for key in known]

    parts = listed(
        [summary], "cost", "atoms", "iterations", "seconds", "min_gap_nm", "min_feature_nm", "library_efficiency"
    )
    parts += listed(summary["cases"], "transmitted", "steering_efficiency", "beam_angle_deg")
    parts += listed(summary.get("foci", []), "x_nm", "y_nm", "fwhm_nm", "efficiency", "strehl")
    return ", ".join(parts + summary["warnings"])


def keep(picture: Path, name: str) -> None:
    image = Image.open(picture).convert("RGB")
    image.thumbnail((1300, 720))
    image.save(IMAGES / f"{name}.jpg", quality=80)


def from_gds(run: RunView) -> np.ndarray:
    """The parameters as the file has them. klayout reads it, and keeps no order."""
    command("-m", "metadesign", "export", run.path, "--to", run.path / "section.gds", "--force")
    file = klayout.db.Layout()
    file.read(str(run.path / "section.gds"))
    shapes = [shape.dbbox() for layer in file.layer_indexes() for shape in file.top_cell().shapes(layer).each()]
    boxes, drawn = 1000 * np.array([[own.left, own.bottom, own.right, own.top] for own in shapes]), run.layout.boxes
    boxes = boxes[np.abs(drawn[:, None] - boxes).sum(axis=2).argmin(axis=1)]
    shifts = np.arange(-4, 5) * run.config.period if run.config.period else [0]
    everything = shapely.box(*np.vstack([boxes + [0, shift, 0, shift] for shift in shifts]).T)
    gaps, sizes = shapely.distance(shapely.box(*boxes.T)[:, None], everything), boxes[:, 2:] - boxes[:, :2]
    print(f"  in GDSII: least gap {np.sort(gaps, axis=1)[:, 1].min():.2f} nm, least width {sizes.min():.2f} nm")
    parameters, floats = run["design/parameters"], drawn[:, 0] > 0
    parameters[:, 1:3] *= sizes / (drawn[:, 2:] - drawn[:, :2])
    parameters[floats, 3], parameters[:, 4] = boxes[floats, ::2].mean(axis=1), boxes[:, 1::2].mean(axis=1)
    return parameters


def design(name: str, config: str, *settings: str, picture: bool = True) -> None:
    folder = RUNS / name
    summary = program(
        "optimize", CONFIGS / f"{config}.yaml", *(f"--set={own}" for own in settings), "--out", folder, "--resume"
    )
    print(f"{name}: {figures(summary)}")
    tighter = [f"solver.tolerance={summary['tolerance'] / 100:g}", "output.plots=false"]
    again, run = metadesign.load_config(folder / "config.yaml", overrides=tighter, design=folder), RunView(folder)
    again = again.with_parameters(from_gds(run)) if run.config.substrate else again
    print(
        f"  tighter: {figures(metadesign.solve(again, out=RUNS / f'{name}-tighter', force=True).summary)}", flush=True
    )
    if picture:
        keep(folder / "field.png", name)


def limits(length: float) -> list[str]:
    return [f"constraints.min_gap={length}", f"constraints.min_feature={length}"]


def rgb_100() -> None:
    """It is still climbing at the config's last iteration."""
    for iterations in (70, 100, 120):
        design("rgb-100", "rgb-on-substrate", *limits(100), f"optimizer.max_iterations={iterations}", picture=False)


def deflectors() -> None:
    for wavelength, index in SILICON.items():
        for angle in (50, 60, 70):
            period = wavelength / math.sin(math.radians(angle))
            settings = f"incident.wavelength={wavelength}", f"meta_atoms.0.material.n={index}", f"period={period}"
            design(
                f"deflector-{wavelength}-{angle}", "grating-deflector", *settings, *limits(period / 64), picture=False
            )


def robust() -> None:
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for name, label, settings in (
        ("grating-robust", "−5, 0 and +5 nm", []),
        ("grating-nominal", "no bias", ["cases=null"]),
    ):
        design(name, "grating-robust", *settings, picture=False)
        rows = program("robustness", RUNS / name, "--bias=-8:8:0.5", "--samples", 7)["bias"]
        biases, costs = np.array([[row["bias_nm"], row["cost"]] for row in rows]).T
        print(f"  worst within ±5 nm: {costs[np.abs(biases) <= 5].min():.4f}; with no bias {costs[biases == 0][0]:.4f}")
        axes.plot(biases, costs, ".-", label=f"designed for {label}")
    axes.axvspan(-5, 5, color="0.93", zorder=0)
    axes.set(xlabel="bias (nm)", ylabel="efficiency of order +1")
    axes.legend()
    figure.savefig(IMAGES / "grating-robust.png", dpi=100)


def formula(name: str, config: str, picture: str, *settings: str) -> None:
    """These may have slanted walls or a free scene, so they are solved again from design.csv."""
    folder, options = RUNS / name, [f"--set={setting}" for setting in settings]
    summary = program("optimize", CONFIGS / f"{config}.yaml", *options, "--out", folder, "--resume")
    tighter = f"--set=solver.tolerance={summary['tolerance'] / 100:g}", "--set=output.plots=false", "--force"
    again = program(
        "solve", folder / "config.yaml", "--design", folder / "design.csv", *tighter, "--out", RUNS / f"{name}-tighter"
    )
    print(f"{name}: {figures(summary)}\n  tighter: {figures(again)}", flush=True)
    if picture:
        keep(folder / f"{picture}.png", name)


def scans() -> None:
    for name, vary in (
        ("atom-library", "meta_atoms.0.shape.linewidth=40:180:2"),
        ("resonant-filter", "incident.wavelength=640:665:0.25"),
    ):
        summary = program("scan", CONFIGS / f"{name}.yaml", "--vary", vary, "--out", RUNS / name, "--force")
        print(f"{name}: {summary['points']} points in {summary['seconds']:.1f} s")
        shutil.copy(RUNS / name / "scan.png", IMAGES / f"{name}.png")


def solid(name: str, **pictures: str) -> None:
    """In three dimensions, whose own check is ten times tighter; solved again from its GDSII file."""
    folder = RUNS / name
    summary = program("optimize", CONFIGS / f"{name}.yaml", "--out", folder, "--resume")
    command("-m", "metadesign", "export", folder, "--to", folder / "mask.gds", "--force")
    options = "--design", folder / "mask.gds", "--set=output.plots=false", "--force", "--out", RUNS / f"{name}-again"
    again = program("solve", folder / "config.yaml", *options)
    print(
        f"{name}: {figures(summary)}, library {summary.get('library_cost')}\n  from GDSII: {figures(again)}", flush=True
    )
    for picture, suffix in pictures.items():
        keep(folder / f"{picture}.png", name + suffix)


def pillar_cells() -> None:
    solid("half-wave-fin")
    for name, options in (
        ("pillar-library", ["--vary", "meta_atoms.0.shape.radius=20:105:2.5"]),
        ("half-wave-fin", ["--vary", "meta_atoms.0.theta=0:180:7.5", "--design", RUNS / "half-wave-fin"]),
    ):
        summary = program("scan", CONFIGS / f"{name}.yaml", *options, "--out", RUNS / f"{name}-scan", "--force")
        print(f"{name}: {summary['points']} points in {summary['seconds']:.1f} s")
        shutil.copy(RUNS / f"{name}-scan" / "scan.png", IMAGES / f"{name}.png")


def etched_cells() -> None:
    """The library and the two spectra, each with the scan that its config's opening comment gives."""
    for name, options in (
        ("cross-library", [f"--vary=meta_atoms.0.shape.{side}=120:345:25" for side in ("width", "height")]),
        ("quasi-bic", ["--vary=incident.wavelength=825:870:1"]),
        ("patch-absorber", ["--vary=incident.wavelength=700:1100:10"]),
    ):
        summary = program("scan", CONFIGS / f"{name}.yaml", *options, "--out", RUNS / name, "--force")
        print(f"{name}: {summary['points']} points in {summary['seconds']:.1f} s")
        shutil.copy(RUNS / name / "scan.png", IMAGES / f"{name}.png")


chosen(
    {name: partial(design, name, name) for name in PLAIN.split()}
    | {"focus3-global": partial(design, "focus3-global", "focus3", "optimizer.method=global")}
    | {"rgb-100": rgb_100}
    | {name: partial(formula, name, name, picture) for name, picture in FORMULAS.items()}
    | {"grating-coupler-80": partial(formula, "grating-coupler-80", "grating-coupler", "", *limits(80))}
    | {part.__name__: part for part in (deflectors, robust, scans, pillar_cells, etched_cells)}
    | {name: partial(solid, name, evolution="") for name in ("metagrating-freeform", "colour-sorter")}
    | {"metagrating": partial(solid, "metagrating", field="")}
    | {"metalens": partial(solid, "metalens", field="", parameters="-layout", foci="-focus")}
    | {"metalens-fins": partial(solid, "metalens-fins", parameters="")}
    | {"emitter-collector": partial(solid, "emitter-collector", far_field="")}
)

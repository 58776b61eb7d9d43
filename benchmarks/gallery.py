"""Runs the example configs, solves each result again 100 times tighter, and draws the gallery's pictures.

Names after the command pick some. Runs go to runs/gallery, and finished ones are not repeated.
"""

import json
import sys
from pathlib import Path

from PIL import Image
from scenes import CONFIGS, command

import metadesign

RUNS, IMAGES = Path("runs/gallery"), CONFIGS.parent / "docs" / "images"
EXAMPLES = {
    name: (name, []) for name in ("small", "focus1", "focus2", "focus3", "focus3-affine", "high-na", "rgb", "deflector")
}
EXAMPLES["focus3-global"] = ("focus3", ["--set", "optimizer.method=global"])


def figures(summary: dict) -> str:
    def listed(rows: list, *keys: str) -> list[str]:
        return [
            f"{key} " + "/".join(f"{row[key]:.5g}" for row in rows)
            for key in keys
            if rows and rows[0].get(key) is not None
        ]

    parts = listed([summary], "cost", "iterations", "evaluations", "seconds", "min_gap_nm", "min_feature_nm")
    parts += listed(summary["cases"], "transmitted", "steering_efficiency", "beam_angle_deg")
    return ", ".join(
        parts + listed(summary.get("foci", []), "x_nm", "y_nm", "fwhm_nm", "efficiency", "strehl") + summary["warnings"]
    )


for name in sys.argv[1:] or EXAMPLES:
    config, options = EXAMPLES[name]
    folder = RUNS / name
    _, peak, output = command(
        "-m", "metadesign", "optimize", CONFIGS / f"{config}.yaml", *options, "--out", folder, "--resume", "--json"
    )
    summary = json.loads(output)
    tighter = [f"solver.tolerance={summary['tolerance'] / 100:g}", "output.plots=false"]
    again = metadesign.solve(
        metadesign.load_config(folder / "config.yaml", overrides=tighter, design=folder),
        out=RUNS / f"{name}-tighter",
        force=True,
    )
    print(f"{name} ({peak / 1e9:.2f} GB): {figures(summary)}\n  tighter: {figures(again.summary)}", flush=True)
    picture = Image.open(folder / "field.png").convert("RGB")
    picture.thumbnail((1300, 720))
    picture.save(IMAGES / f"{name}.jpg", quality=80)

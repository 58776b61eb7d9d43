"""What each heuristic of `global` gains: designs with and without it, on one thread.

Names after the command pick some problems. The first five are unlike the gallery's, and run with three seeds.
"""

import sys
import tempfile
import time
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scenes import CONFIGS

import metadesign
from metadesign.optimise import driver
from metadesign.optimise.poses import baseline, jumps, library
from metadesign.optimise.trials import proposals, rounds, schedule, tools

QUICK = {"solver": {"tolerance": 1e-3}, "output": {"plots": False}}
GLASS = {"material": {"n": 1.45}}


def ridges(linewidth, thickness, n, count, pitch, **more):
    shape = {"kind": "ridge", "linewidth": linewidth, "thickness": thickness}
    return {"shape": shape, "material": {"n": n}, "count": count, "pitch": pitch, "free": ["linewidth", "y"], **more}


def search(starts, iterations):
    return {"optimizer": {"method": "global", "starts": starts, "max_iterations": iterations}, **QUICK}


SMALL = {
    # A grating on a mirror that sends two colours back where they came from.
    "retroreflector": {
        "incident": {"wavelength": 800, "polarization": "s", "angle": 160},
        "cases": [{"incident": {"wavelength": 780}}, {"incident": {"wavelength": 840}}],
        "combine": "worst",
        "substrate": {"material": {"n": 0.2, "k": 5}, "films": [{"material": {"n": 1.45}, "thickness": 120}]},
        "period": 2340,
        "meta_atoms": [ridges(200, 180, 2.4, 3, 700, count_range=[1, 10])],
        "constraints": {"min_gap": 70, "min_feature": 70},
        "target": {"kind": "order", "order": -2, "side": "reflected"},
        "cost": {"kind": "order_efficiency"},
        **search(16, 90),
    },
    # A short lens, off its axis, lit at an angle.
    "tilted-lens": {
        "incident": {"wavelength": 850, "polarization": "s", "angle": 12},
        "substrate": GLASS,
        "meta_atoms": [ridges(150, 800, 2.0, 20, 450, count_range=[10, 40])],
        "constraints": {"min_gap": 90, "min_feature": 90, "region": {"y": [-4500, 4500]}},
        "exit_plane": {"x": 1200, "y": [-4500, 4500]},
        "target": {"points": [[4500, -1500]]},
        "cost": {"kind": "overlap"},
        **search(4, 70),
    },
    # Two rows of rods that gather a dipole's light behind it.
    "antenna": {
        "incident": {"kind": "dipole", "wavelength": 700, "polarization": "s", "position": [-500, 0]},
        "meta_atoms": [
            {"shape": {"kind": "rounded_rectangle", "width": 160, "height": 120, "radius": 0}, "material": {"n": 2.2}}
            | {"count": 12, "pitch": 330, "x": x, "count_range": [3, 22], "free": ["scale_x", "scale_y", "y"]}
            | {"bounds": {"scale_x": [0.6, 1.5], "scale_y": [0.6, 4]}}
            for x in (0, 400)
        ],
        "symmetry": "mirror",
        "constraints": {"min_gap": 90, "min_feature": 90, "region": {"y": [-2000, 2000]}},
        "target": {"points": [[2500, 0]]},
        "cost": {"kind": "point_intensity"},
        **search(2, 40),
    },
    # A cloud of turning ovals that splits a beam in two.
    "splitter": {
        "incident": {"kind": "gaussian", "wavelength": 900, "waist": 2500},
        "meta_atoms": [
            {"shape": {"kind": "ellipse", "width": 560, "height": 230}, "material": {"n": 3}}
            | {"count": 9, "pitch": 720, "x": x, "theta": 10, "free": ["theta"]}
            for x in (-1440, -720, 0)
        ],
        "target": {"points": [[3500, 2500], [3500, -1200]]},
        "cost": {"kind": "point_intensity"},
        **search(8, 80),
    },
    # A reflecting lens of a fixed number of ridges.
    "mirror-lens": {
        "incident": {"wavelength": 1300, "polarization": "p", "angle": 180},
        "substrate": {"material": {"n": 0.4, "k": 9}, "films": [{"material": {"n": 1.45}, "thickness": 200}]},
        "meta_atoms": [ridges(250, 420, 3.0, 24, 600)],
        "constraints": {"min_gap": 120, "min_feature": 120, "region": {"y": [-7200, 7200]}},
        "target": {"points": [[7000, 1000]]},
        "cost": {"kind": "point_intensity"},
        **search(4, 60),
    },
}


def without_proposal(kind):
    starts = [proposal for proposal in proposals.STARTS if type(proposal) is not kind]
    moves = [proposal for proposal in proposals.MOVES if type(proposal) is not kind]
    return patch.multiple(proposals, STARTS=starts, MOVES=moves)


def without_strategy(kind):
    return patch.object(driver, "STRATEGIES", [strategy for strategy in driver.STRATEGIES if strategy is not kind])


def never_ending_early(*arguments):
    return replace(schedule.schedule_for(*arguments), repeats_of_starts=np.inf, repeats_of_moves=np.inf)


# For each heuristic, a context in which it is switched off.
OFF = {
    "": nullcontext,
    "cell library": lambda: without_proposal(proposals.CellLibrary),
    "random rows": lambda: without_proposal(proposals.RandomRow),
    "splices": lambda: without_proposal(proposals.Splice),
    "splice after edits": lambda: patch.object(proposals.Edits, "improve", proposals.Proposal.improve),
    "guided edits": lambda: without_proposal(proposals.GuidedEdits),
    "random edits": lambda: without_proposal(proposals.RandomEdits),
    "early end": lambda: patch.object(rounds, "schedule_for", never_ending_early),
    "giving up": lambda: patch.object(tools, "_is_hopeless", lambda *_: False),
    "Fourier draft": lambda: patch.object(tools, "draft_evaluator", lambda *_: None),
    "widths first": lambda: patch.object(tools, "_quick_limits", lambda _, limits: limits),
    "pose library": lambda: patch.object(library, "library_designs", lambda *_: []),
    "jumps": lambda: without_strategy(jumps.Jumps),
    "guard": lambda: without_strategy(baseline.BaselineDescent),
}
POSES = ["pose library", "jumps", "guard"]
GRATINGS = ["random rows", "random edits", "early end", "giving up"]
LENSES = ["splices", "splice after edits", "guided edits", "random edits"]
TRIED = {
    "retroreflector": [*GRATINGS, "Fourier draft"],
    "tilted-lens": ["cell library", *LENSES],
    "antenna": ["guided edits"],
    "splitter": POSES,
    "mirror-lens": ["cell library", "splices"],
    "focus3": POSES,
    "grating-robust": GRATINGS,
    "lens-on-glass": ["cell library", "splices"],
    "lens-on-glass-best": LENSES,
    "rgb-on-substrate": ["guided edits", "widths first"],
}


def design(name, seed):
    """The cost that the global search reaches, and its processor time in seconds."""
    settings = ["optimizer.method=global", f"optimizer.seed={seed}", "output.plots=false"]
    config = metadesign.load_config(SMALL.get(name, CONFIGS / f"{name}.yaml"), overrides=settings)
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        cost = metadesign.optimize(config, out=folder, threads=1).summary["cost"]
    return cost, time.process_time() - start


for name in sys.argv[1:] or TRIED:
    for heuristic in ["", *TRIED[name]]:
        with OFF[heuristic]():
            costs, seconds = np.array([design(name, seed) for seed in range(3 if name in SMALL else 1)]).T
        label = f"without {heuristic}" if heuristic else "with all"
        print(f"{name}, {label}: {costs.mean():.4g} {costs.round(4).tolist()} in {seconds.mean():.0f} s", flush=True)

"""The fit that stands for a profile of many points stays close to the true surface, between the points too."""

from pathlib import Path

import numpy as np
import pytest
import shapely
from scenes import on_glass

from metadesign.errors import InputError
from metadesign.geometry.fitting import fit_profile
from metadesign.geometry.pieces import to_xy
from metadesign.store.loading import load_setup

Y = np.linspace(-250, 250, 501)
STEP = np.where(np.abs(Y) < 100, 180.0, 60.0)
WAVE = 80 + 50 * np.cos(2 * np.pi * Y / 250)


def fitted(heights, noise, seed=0):
    """The fit, and how far its outline lies from the true one."""
    noisy = np.abs(heights + np.random.default_rng(seed).normal(0, noise, len(Y)))
    fit = fit_profile(noisy + 1j * Y, False, True, 200)
    true = shapely.LinearRing(to_xy(np.concatenate([[-250j], heights + 1j * Y, [250j]])))
    face = shapely.LineString([(0, -250), (0, 250)])
    outline = shapely.LinearRing(to_xy(fit.shape.vertices(0.01))).union(face)
    assert fit.fault is None
    return fit, shapely.hausdorff_distance(true, outline, densify=0.25)


@pytest.mark.parametrize("seed", range(8))
def test_a_noisy_step_is_five_straight_pieces(seed):
    fit, error = fitted(STEP, 0.5, seed)
    assert fit.description == "5 straight pieces" and error < 1.0  # the points are 1 nm apart


@pytest.mark.parametrize(
    ("heights", "noise", "is_smooth", "most"),
    [
        (WAVE, 0.5, True, 1.0),
        (15 + 15 * np.cos(2 * np.pi * Y / 500), 0, True, 0.1),
        (WAVE + STEP, 0.5, False, 3.0),
        (np.interp(Y, [-120, -100, 100, 120], [0, 200, 200, 0]), 0.3, False, 1.0),
    ],
    ids=["wave", "clean bump that meets the face", "wave with steps", "trapezoid"],
)
def test_other_surfaces(heights, noise, is_smooth, most):
    fit, error = fitted(heights, noise)
    assert fit.is_smooth == is_smooth and error < most


@pytest.mark.parametrize(
    ("heights", "smooth", "cause"),
    [(STEP, True, "no simpler line follows them"), (100 + 50 * np.sign(np.sin(Y + 0.1)), False, "cannot be told")],
    ids=["a spline through a step", "a grating that is sampled too coarsely"],
)
def test_a_fit_that_misses_the_surface_is_refused(heights, smooth, cause):
    np.savetxt("scan.csv", np.column_stack([Y, heights]), header="y_nm height_nm")
    atom = {"shape": {"kind": "profile", "file": Path("scan.csv"), "smooth": smooth}, "material": {"n": 2}}
    with pytest.raises(InputError, match=cause):
        load_setup(on_glass(atom, period=500))

"""`symmetry: diagonal`, the mirror in x = y."""

import numpy as np
import pytest
import shapely
from random_pillars import CIRCLE, ELLIPSE, SPLINE, group, scene

import metadesign
from metadesign.errors import InputError
from metadesign.geometry.solids import footprint

POSE = ["x", "y", "theta"]
SIZES = ["width", "height"]
UPRIGHT_ELLIPSE = ELLIPSE | {"width": ELLIPSE["height"], "height": ELLIPSE["width"]}
MIRRORED_SPLINE = SPLINE | {"points": [point[::-1] for point in SPLINE["points"]]}
FLIPPED_SPLINE = SPLINE | {"points": [[-x, y] for x, y in SPLINE["points"]]}


def pair(shape, image, free, theta=0, turn=0):
    first = group(shape, x=200, y=-150, theta=theta, free=free)
    return first, group(image, x=-150, y=200, theta=turn - theta, free=free)


def cell(*groups, **sections):
    return scene(*groups, symmetry="diagonal", **{"period": [900, 900]} | sections)


@pytest.mark.parametrize(
    "groups, count",
    [
        ([group(CIRCLE, free=["radius", "x", "y", "scale_x", "scale_y"])], 3),
        ([group(ELLIPSE, theta=45, free=POSE + SIZES)], 3),
        ([group({"kind": "square", "width": 200}, free=["width"])], 1),
        ([group(CIRCLE, free=["radius"]), group(ELLIPSE, z=900, theta=45, free=SIZES)], 3),
        (pair(ELLIPSE, UPRIGHT_ELLIPSE, POSE + SIZES, theta=10), 5),
        (pair(ELLIPSE, ELLIPSE, POSE + SIZES, theta=10, turn=90), 5),
        (pair(SPLINE, MIRRORED_SPLINE, ["outline"]), 10),
        (pair(SPLINE, FLIPPED_SPLINE, ["outline"], turn=90), 10),
    ],
)
def test_any_values_of_the_unknowns_keep_the_mirror(groups, count):
    config = metadesign.load_config(cell(*groups))
    assert len(config.unknowns) == count
    steps = np.where(np.abs(config.unknowns) > 2, 5, 0.05) * np.random.default_rng(0).uniform(-1, 1, count)
    layout = config.with_unknowns(config.unknowns + steps)._setup.layout
    area = shapely.union_all([footprint(layout, atom) for atom in range(len(layout))])
    image = shapely.transform(area, lambda points: points[:, ::-1])
    assert shapely.symmetric_difference(area, image).area < 1e-3 * area.area


def test_a_start_that_lacks_it_is_refused():
    config = metadesign.load_config(cell(group(ELLIPSE, free=SIZES), cost={"maximize": "T(0, 0)"}))
    with pytest.raises(InputError, match="no mirror image in x = y"):
        metadesign.optimize(config)


@pytest.mark.parametrize("period", [[900, 800], {"hexagonal": 900}])
def test_it_needs_a_square_cell(period):
    with pytest.raises(InputError, match="needs a square cell"):
        metadesign.load_config(cell(group(CIRCLE), period=period))

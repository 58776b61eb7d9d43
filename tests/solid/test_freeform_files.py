"""Freeform patterns as input: their files, their measures, and what is refused."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image
from random_pillars import CIRCLE, group, scene
from scenes import DATA

import metadesign
from metadesign.errors import InputError
from metadesign.geometry.etching import grown
from metadesign.geometry.pixel_widths import least_length, least_width
from metadesign.geometry.pixels import Pixels

TABLE = np.array([[1, 0, 0], [1, 1, 0], [0, 0, 0], [0, 0, 0]])
PLAIN = "1,0,0\n1,1,0\n0,0,0\n0,0,0\n"
AS_SEEN = np.flipud(TABLE.T).astype(bool)  # x to the right and y up


def pattern(file=None, pixels=TABLE.shape, **keys):
    return group({"kind": "freeform", "pixels": list(pixels), "file": file}, **keys)


def cell(*groups, **sections):
    return scene(*groups, **{"period": [400, 300]} | sections)


def densities(file):
    return metadesign.load_config(cell(pattern(file))).shape_variables["pixels"][0]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "\ufeffMy design\r\n1,0;0,0;0,0;\r\n1,0;1,0;0,0;\r\n\r\n0;0;0;\r\n0;0;0;\r\n",
        "# from savetxt\n1.0e+00 0.0e+00 0.0e+00\n1 1 0\n0 0 0\n0 0 0",
        ",0,1,2\n0,True,False,False\n1,True,True,False\n2,False,False,False\n3,False,False,False\n",
        "0,1,2\n" + PLAIN,
    ],
)
def test_tables_as_programs_save_them(text):
    Path("pixels.csv").write_bytes(text.encode())
    assert np.array_equal(densities("pixels.csv"), TABLE)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("1,1,0,0\n0,1,0,0\n0,0,0,0\n", "3 rows of 4 values.*transpose it"),
        (PLAIN + "1,1,1\n", "5 rows of 3 values"),
        (PLAIN.replace("1,1,0", "1,1"), "line 2: this row has 2 values"),
        (PLAIN.replace("1,1,0", "1,255,0"), "line 2, value 2: 255 is no density"),
        (PLAIN.replace("1,1,0", "1,,0"), "line 2, value 2"),
        (PLAIN.replace("1,0,0", "nan,0,0"), "line 1, value 1"),
        ("", "no rows of numbers"),
    ],
)
def test_tables_that_are_refused(text, cause):
    Path("pixels.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        densities("pixels.csv")


@pytest.mark.parametrize(
    "solid, empty, named",
    [((0, 0, 0, 255), (255, 255, 255, 255), "#000000"), ((200, 0, 0, 255), (0, 0, 0, 0), "#c80000")],
)
def test_a_picture_has_y_up_and_its_darker_colour_is_solid(solid, empty, named):
    Image.fromarray(np.where(AS_SEEN[..., None], solid, empty).astype(np.uint8)).save("pixels.png")
    config = metadesign.load_config(cell(pattern("pixels.png")))
    assert np.array_equal(config.shape_variables["pixels"][0], TABLE)
    assert f"{named}, is solid" in config._setup.notes[0]


def test_pictures_that_are_refused():
    Image.fromarray(AS_SEEN.T).save("turned.png")
    Image.fromarray(np.arange(36, dtype=np.uint8).reshape(3, 4, 3)).save("photo.png")
    Image.effect_noise((4, 3), 50).save("whole.bmp")
    Path("cut.bmp").write_bytes(Path("whole.bmp").read_bytes()[:-6])
    Path("text.png").write_text(PLAIN)
    causes = {
        "turned.png": "transpose it",
        "photo.png": "12 colours",
        "cut.bmp": "no picture",
        "text.png": "no picture",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            densities(name)


@pytest.mark.parametrize(
    "content, cause",
    [
        (cell(pattern(), period=None), "rectangular cell"),
        (cell(pattern(), period={"hexagonal": 400}), "rectangular cell"),
        (cell(pattern(x=20)), "has no `x`"),
        (cell(pattern(theta=90)), "has no `theta`"),
        (cell(pattern(count=2, pitch=100)), "has no `count`"),
        (cell(pattern(grid={"pitch": 100, "size": [2, 2]})), "has no `grid`"),
        (cell(pattern(free=["scale_x"])), "no scale_x to change"),
        (cell(pattern(sidewall=85)), "upright walls"),
        (cell(pattern(coating={"material": {"n": 2}, "thickness": 5})), "upright walls"),
        (cell(pattern(), coating={"material": {"n": 2}, "thickness": 5}), "coat"),
        (cell(pattern(), group(CIRCLE, z=200)), "atom 1 reaches into that"),
        (cell(pattern(), pattern(pixels=(5, 3), z=250)), "give all the same"),
        (cell(pattern(), period=[400, 400], symmetry="diagonal"), "as many `pixels`"),
        (cell(pattern(pixels=(2000, 2000))), "limit of 1,000,000 pixels"),
        (
            {"incident": {"wavelength": 500}, "meta_atoms": [{"shape": pattern()["shape"], "material": {"n": 2}}]},
            "only in three dimensions",
        ),
    ],
)
def test_cells_that_are_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        metadesign.load_config(content)


@pytest.mark.parametrize(
    "groups, sections, cause",
    [
        ([pattern("pixels.csv", free=["outline"])], {"symmetry": "mirror"}, "not their own mirror image in y = 0"),
        ([pattern("pixels.csv", free=["thickness"])], {"constraints": {"min_feature": 150}}, "has 100 nm"),
        ([pattern(free=["thickness"])], {}, "add outline to `free`"),
        ([pattern(free=["outline"]), group(CIRCLE, z=250, free=["radius"])], {}, "only a thickness"),
    ],
)
def test_starts_that_are_refused(groups, sections, cause):
    Path("pixels.csv").write_text(PLAIN)
    with pytest.raises(InputError, match=cause):
        metadesign.optimize(metadesign.load_config(cell(*groups, cost={"maximize": "T(0, 0)"}, **sections)))


@pytest.mark.parametrize("symmetry, count", [("none", 16), ("mirror", 8), ("quadrants", 4), ("diagonal", 10)])
def test_a_mirror_ties_the_pixels(symmetry, count):
    content = cell(pattern(pixels=(4, 4), free=["outline"]), period=[400, 400], symmetry=symmetry)
    config = metadesign.load_config(content)
    (table,) = config.with_unknowns(np.linspace(0, 1, count)).shape_variables["pixels"]
    images = {"none": [], "mirror": [table[:, ::-1]], "quadrants": [table[:, ::-1], table[::-1]], "diagonal": [table.T]}
    assert len(np.unique(table)) == count
    assert all(np.array_equal(table, image) for image in images[symmetry])


def test_widths_are_those_of_imageruler():
    for known in json.loads((DATA / "imageruler.json").read_text())["patterns"]:
        table = np.array([[letter == "#" for letter in row] for row in known["rows"]])
        assert [least_width(table), least_width(~table)] == known["solid_and_void"]


def test_a_width_is_measured_across_the_cells_edge():
    stripes = Pixels(np.array([[1.0], [0], [0], [0], [0], [1], [1]]), (70, 5))
    assert (least_length(stripes, is_solid=True), least_length(stripes, is_solid=False)) == (30, 40)


@pytest.mark.parametrize("bias", [-7.0, -5.0, -2.0, 3.0, 5.0, 26.0])
def test_a_bias_moves_the_walls_of_the_endless_pattern(bias):
    table = (np.random.default_rng(1).random((9, 7)) < 0.55).astype(float)
    biased = Pixels(table, (90, 84), bias)
    endless = Pixels(np.tile(table, (3, 3)), (270, 252)).area
    truth = shapely.intersection(grown(endless, bias), biased.cell)
    assert shapely.symmetric_difference(biased.area, truth).area < 1e-4

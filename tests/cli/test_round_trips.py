"""A design that is exported and read again is the same design, or is refused."""

from pathlib import Path

import gdstk
import numpy as np
import pytest
import shapely
import yaml
from scenes import on_glass, ridge

from metadesign.config import caps
from metadesign.config.designs import Design
from metadesign.config.layouts.files import read_artwork
from metadesign.errors import InputError
from metadesign.report import views
from metadesign.report.export import export_view
from metadesign.report.regions import painted
from metadesign.store.loading import load_setup

SHELL = {"material": {"n": 3}, "thickness": 30}
SLICES = [{"material": "Cr", "thickness": 5}, {"material": {"n": 2}}, {"material": "SiO2", "thickness": 40}]


def export(config, path, length=None, periods=1):
    setup = load_setup(config)
    view = views.mask(setup.layout, setup.config, length) if length else views.section(setup.layout, setup.config)
    export_view(view.repeated(setup.config.repeat, periods) if periods > 1 else view, Path(path))
    return setup


def assert_same_device(setup, other):
    """Each material fills the same area."""

    def areas(own):
        found = {}
        for region in painted(own.config, own.layout):
            found.setdefault(str(region.material), []).append(shapely.Polygon(region.vertices))
        return {name: shapely.union_all(polygons) for name, polygons in found.items()}

    first, second = areas(setup), areas(other)
    assert first.keys() == second.keys() and setup.config.period == other.config.period
    assert max(shapely.hausdorff_distance(first[name], second[name]) for name in first) < 0.2


MASKS = {
    "one has a shell": [ridge(200, y=-200), ridge(100, y=150, coating=SHELL)],
    "walls differ": [ridge(200, sidewall=80, y=-200), ridge(100, sidewall=100, y=150)],
    "groups out of order": [ridge(90, y=200, material={"n": 1.8}), ridge(80, 200, y=-100), ridge(70, y=-280)],
    "scaled walls": [ridge(150, sidewall=[85, 88], radius=20, count=2, pitch=300, scale_y=[1, 1.3], free=["scale_y"])],
    "sliced": [ridge(y=-200, material=SLICES, coating=[SHELL, SHELL]), ridge(y=150, material=SLICES, sidewall=85)],
}


@pytest.mark.parametrize("ending", ["gds", "dxf"])
@pytest.mark.parametrize("name", MASKS)
def test_a_mask_comes_back_as_the_same_device(cli, write, name, ending):
    config = on_glass(*MASKS[name], period=700)
    setup = export(config, f"m.{ending}", length=10000, periods=3)
    cli("import", f"m.{ending}", "--view", "mask", "--like", write(config), "--to", "like.yaml")
    assert_same_device(setup, load_setup("like.yaml"))
    assert_same_device(setup, load_setup(config, design=Path(f"m.{ending}")))

    export(config, f"one.{ending}", length=10000)
    cli("import", f"one.{ending}", "--view", "mask", "--to", "atoms.yaml")
    assert_same_device(setup, load_setup(config | yaml.safe_load(Path("atoms.yaml").read_text())))


def write_lines(*edges):
    library = gdstk.Library(unit=1e-9)
    library.new_cell("A").add(*(gdstk.rectangle((0, low), (9000, high)) for low, high in edges))
    library.write_gds("m.gds")


def test_another_programs_mask_takes_each_ridge_from_its_own_group(cli, write):
    config = on_glass(*MASKS["one has a shell"], period=700)
    options = "import", "m.gds", "--view", "mask", "--like", write(config), "--to", "a.yaml", "--force"
    write_lines((100, 200), (-300, -100))
    cli(*options)
    assert_same_device(load_setup(config), load_setup("a.yaml"))
    write_lines((100, 200), (-300, -100), (-30, 20))
    assert "not clear which is which" in cli(*options, code=2).err


def test_a_mask_gives_free_walls_and_ridges_that_changed_places():
    def config(sidewall, y):
        return on_glass(ridge(sidewall=sidewall, y=y, free=["sidewall", "y"]), ridge(y=-y, material="Si", free=["y"]))

    setup = export(config(84, 150), "m.gds", length=5000)
    assert_same_device(setup, load_setup(config(90, -150), design=Path("m.gds")))


def pillars(radius=90, period=None, **group):
    atoms = {"shape": {"kind": "circle", "radius": radius}, "thickness": 300, "material": {"n": 2.4}} | group
    return {"dimensions": 3, "incident": {"wavelength": 600}, "meta_atoms": [atoms], "period": period}


@pytest.mark.parametrize("x", [0, 7])
def test_coarse_circles_go_into_the_free_radius_and_not_into_the_scales(x):
    config = pillars(grid={"pitch": 300, "size": [2, 2]}, free=["radius"])
    radii = [50, 80, 120, 135]
    corners = np.exp(2j * np.pi * np.arange(64) / 64)
    library = gdstk.Library(unit=1e-9, precision=1e-10)
    cell = library.new_cell("A")
    for centre, radius in zip(load_setup(config).layout.centers, radii, strict=True):
        cell.add(gdstk.Polygon((x + centre + radius * corners).tolist(), layer=1))
    library.write_gds("a.gds")
    design = Design.of(load_setup(config, design=Path("a.gds")).layout)
    assert design.extras["radius"] == pytest.approx(radii, rel=1.5e-3)  # a 64-gon's sides are 0.12% within its circle
    assert np.all(design.parameters[:, 1:3] == 1)


def test_a_design_at_its_bounds_comes_back_within_them():
    group = {"count": 3, "pitch": 300.03, "free": ["radius"], "shared": ["radius"], "bounds": {"radius": [60, 100]}}
    export(pillars(60, **group), "a.gds")
    assert np.all(Design.of(load_setup(pillars(**group), design=Path("a.gds")).layout).extras["radius"] == 60)


@pytest.mark.parametrize(
    ("period", "path", "periods"),
    [([450, 500.03], "p.gds", 3), ({"hexagonal": 520}, "p.dxf", 2), ({"hexagonal": 520}, "p.gds", 700)],
)
def test_the_copies_of_a_cell_are_folded(period, path, periods):
    places = {"count": 2, "x": [-70, 140], "y": [-20, 240], "free": ["radius"]}
    export(pillars([50, 65], period, **places), path, periods=periods)
    design = Design.of(load_setup(pillars(55, period, **places), design=Path(path)).layout)
    assert design.extras["radius"] == pytest.approx([50, 65], abs=0.1)
    assert design.parameters[:, 3:].tolist() == [[-70, -20], [140, 240]]


def free_grating(period, film):
    substrate = {"material": {"n": 1.5}, "films": [{"material": {"n": 2}, "thickness": film}]}
    free = {"period": [600, 900], "substrate.films.0.thickness": [20, 200]}
    return on_glass(ridge(count=2, pitch=280, free=["y"]), period=period, substrate=substrate, free=free)


@pytest.mark.parametrize(("path", "length"), [("a.gds", None), ("a.dxf", None), ("a.gds", 5000)])
def test_the_free_numbers_of_the_scene_travel_with_the_file(cli, write, path, length):
    setup = export(free_grating(812.345, 71.5), path, length, periods=3)
    start = write(free_grating(700, 50))
    cli("import", path, "--like", start, "--to", "a.yaml", "--view", "mask" if length else "section")
    for again in (load_setup(start, design=Path(path)), load_setup("a.yaml")):
        assert again.config.faces == (0, 71.5)
        assert_same_device(setup, again)


def test_a_file_without_a_free_number_is_refused_until_it_is_given():
    library = gdstk.Library(unit=1e-9)
    library.new_cell("A").add(gdstk.rectangle((0, -50), (300, 50), layer=1))
    library.write_gds("a.gds")
    config = on_glass(ridge(free=["linewidth"]), period=700, free={"period": [600, 900]})
    with pytest.raises(InputError, match="holds no value of period"):
        load_setup(config, design=Path("a.gds"))
    assert load_setup(config, ["period=800"], Path("a.gds")).config.period == 800


@pytest.mark.parametrize("path", ["a.gds", "a.dxf"])
def test_a_drawing_is_not_held_to_the_limits_of_tables_and_arrays(monkeypatch, path):
    monkeypatch.setattr(caps, "DATA_BYTES", 1000)
    monkeypatch.setattr(caps, "POLYGONS", 5)
    export(pillars(grid={"pitch": 300, "size": [3, 3]}), path)
    assert [len(polygons) for polygons in read_artwork(Path(path)).polygons.values()] == [9]

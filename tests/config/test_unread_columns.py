"""A default never takes the place of a column that was not understood, or of a unit that was not given."""

from pathlib import Path

import numpy as np
import pytest
from scenes import on_glass, ridge, small

from metadesign.config.document import Document
from metadesign.config.materials.sheets import read_sheet
from metadesign.config.profile_files import read_points
from metadesign.config.target_files import read_target
from metadesign.errors import InputError
from metadesign.store.inputs import write_inputs
from metadesign.store.loading import load_setup

GOLD = "500,0.97,1.87\n600,0.25,2.98\n700,0.13,4.06\n"


def index(text, columns=None):
    return read_sheet(text, "m.csv", columns, [600]).index(600, [])


@pytest.mark.parametrize("heading", ["Ext. Coefficient", "k (fit)", "k_Au", "k1", "ni", "n''", "eps_i", "k (1/cm)"])
def test_a_loss_under_an_unknown_heading_is_refused(heading):
    with pytest.raises(InputError, match="no column for k, .*name that column k") as caught:
        index(f"Wavelength (nm),n,{heading}\n{GOLD}")
    assert heading in str(caught.value)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("wl_nm,eps1,loss", "no column for eps2, .*'loss'"),
        ("wl_nm,n,eps2", "no column for k, .*'eps2'"),
        ("wl_nm,eps1,k", "no column for eps2, .*'k'"),
        ("wl_nm,n,", "no column for k, .*column 3"),
        ("wl_nm,nr,ni", "no column for n, .*'nr', 'ni'"),
        ("lam0,n,k", "no column for the wavelength, .*'lam0'"),
    ],
)
def test_other_gaps_in_a_material_name_the_unread_column(header, cause):
    with pytest.raises(InputError, match=cause):
        index(f"{header}\n{GOLD}")


def test_an_empty_k_is_missing_too():
    with pytest.raises(InputError, match="no column for k, .*'kk'"):
        index("wl_nm,n,k,kk\n500,2,,1\n700,2,,1\n")


def test_columns_are_passed_over_where_they_can_hide_nothing():
    assert index("wl_nm,n,k,T\n500,2,1,300\n700,2,1,300\n") == (2, 1)
    assert index("wl_nm,n,source\n500,2,run 7\n700,2,run 8\n") == (2, 0)
    assert index(",wl_nm,n\n0,500,2\n1,700,2\n") == (2, 0)
    assert index("wl,n,error\n" + GOLD, ["wavelength_nm", "n", "skip"]) == (0.25, 0)


def test_bare_wavelengths_that_may_be_angstroms_are_refused():
    with pytest.raises(InputError, match="as nm or angstrom"):
        index("wl,n,k\n500,1,1\n20000,2,0\n")


def target(header, reach=1500):
    return read_target(f"{header}\n{-reach},0.5,0\n{reach},2,0\n", "t.csv", (-1500, 1500), [])


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("y_nm,magnitude,phase_deg", "no column for amplitude, .*'magnitude'"),
        ("y_nm,amplitude,arg", "no column for phase, .*'arg'.*phase_deg"),
        ("y_nm,real,quadrature", "no column for imag, .*'quadrature'"),
        ("y_nm,ez_real,ez_i", "no column for ez_imag, .*'ez_i'"),
        ("y_nm,abs,arg", "no column for the target's values, .*'abs', 'arg'.*amplitude"),
        ("position,real,imag", "no column for y, .*'position'.*y_nm"),
    ],
)
def test_a_target_that_lacks_a_part_names_the_unread_column(header, cause):
    with pytest.raises(InputError, match=cause):
        target(header)


def test_a_bare_y_is_nm_only_where_the_exit_plane_settles_it():
    assert target("y,real,imag")[0].tolist() == [-1500, 1500]
    with pytest.raises(InputError, match="far beyond the exit plane.*y_nm"):
        target("y,real,imag", reach=15000)


def with_design(group, heading, value, **keys):
    Path("d.csv").write_text(f"theta_deg,scale_x,scale_y,x_nm,y_nm,{heading}\n0,1,1,0,0,{value}\n")
    return load_setup(on_glass(group, **keys), design=Path("d.csv"))


DISC = {"shape": {"kind": "circle", "radius": 60}, "material": {"n": 2}}


@pytest.mark.parametrize(
    ("group", "keys", "heading", "wanted"),
    [
        (DISC, {"substrate": None}, "diameter_nm", "radius_nm"),
        (DISC | {"thickness": 300}, {"dimensions": 3, "incident": {"wavelength": 600}}, "r_nm", "radius_nm"),
        (ridge(), {}, "CD_nm", "linewidth_nm"),
        (ridge(), {"period": 500, "free": {"period": [400, 600]}}, "period_nm", "scene.period_nm"),
    ],
)
def test_a_design_that_lacks_a_size_names_the_unread_column(group, keys, heading, wanted):
    with pytest.raises(InputError, match=f"'{heading}' are not read; name that column .*{wanted}"):
        with_design(group, heading, 200, **keys)


def test_a_whole_design_may_have_other_columns():
    assert with_design(DISC, "radius_nm,phase", "100,3.1", substrate=None).layout.radii == pytest.approx(
        [100], rel=1e-3
    )


def profile(text, period=None):
    return read_points(text, "p.txt", False, period, is_settled=False)


BUMP = [0, 30 + 500j, 1000j]


@pytest.mark.parametrize(
    "text",
    [
        "Profile 1\nx  y\n[m]  [m]\n0  0\n5e-7  3e-8\n1e-6  0\n",
        "x (um),y (nm)\n0,0\n0.5,30\n1,0\n",
        "x_nm,y_nm\n0,0\n30,500\n0,1000\n",
        "y,height_nm\n0,0\n0.5,30\n1,0\n",
    ],
    ids=["an AFM's axes", "in two units", "the config's axes", "y fills the period"],
)
def test_a_profiles_axes_and_units(text):
    assert profile(text, 1000) == pytest.approx(BUMP)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x_nm,y_nm\n0,0\n30,500\n", "either of the columns"),
        ("y,height_nm\n0,0\n0.5,30\n1,0\n", "unit of column 'y' is not given"),
        ("y_um,height\n0,0\n0.5,0.03\n1,0\n", "unit of column 'height' is not given"),
        ("0 0\n500 30\n1000 0\n", "unit of column 'y' is not given"),
        ("y_nm,elevation_nm\n0,0\n500,30\n", "no column for height, .*'elevation_nm'"),
    ],
)
def test_a_profile_that_leaves_something_open_is_refused(text, cause):
    with pytest.raises(InputError, match=f"{cause}.*y_nm and height_nm"):
        profile(text)


def test_a_stored_profile_with_no_units_is_still_nm():
    Path("p.txt").write_text("0 0\n500 30\n1000 0\n")
    document = Document.of(on_glass({"shape": {"kind": "profile", "file": "p.txt"}, "material": {"n": 2}}))
    with pytest.raises(InputError, match="is not given"):
        load_setup(document)
    document.resolved = True
    Path("run").mkdir()
    write_inputs(load_setup(document), Path("run"))
    assert np.ptp(load_setup("run/config.yaml").layout.boxes.reshape(2, 2), axis=0) == pytest.approx([30, 1000])
    with pytest.raises(InputError, match="is not given"):
        load_setup("run/config.yaml", ["meta_atoms.0.shape.file=p.txt"])


@pytest.mark.parametrize(("period", "has_hint"), [("0.5", True), ("0.5 nm", False)])
def test_only_a_bare_number_is_told_that_it_is_nm(period, has_hint):
    with pytest.raises(InputError, match="it must be from") as caught:
        load_setup(small(incident={"wavelength": "660 nm"}, period=period, exit_plane=None))
    assert ("bare number" in str(caught.value)) == has_hint

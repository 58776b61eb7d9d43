"""Materials, designs and targets from files."""

from pathlib import Path

import numpy as np
import pytest
from scenes import small

from metadesign.config.datafiles import design_text, read_design, read_profile
from metadesign.config.materials import file_permittivities
from metadesign.errors import InputError
from metadesign.store.loading import load_setup


def index(text, wavelength=500.0, name="page.yml", notes=None):
    return np.sqrt(file_permittivities(text, name, [wavelength], [] if notes is None else notes)[0])


def formula(number, coefficients):
    return f"DATA:\n  - type: formula {number}\n    wavelength_range: 0.3 2\n    coefficients: {coefficients}\n"


@pytest.mark.parametrize(
    ("number", "coefficients", "expected"),
    [  # worked out at 0.5 µm
        (1, "0.1 1.2 0.3", (1.1 + 1.2 * 0.25 / 0.16) ** 0.5),
        (2, "0.1 1.2 0.05 0.4 0.15", (1.1 + 1.5 + 1) ** 0.5),
        (3, "2 0.5 -2 4 2", 5**0.5),
        (4, "2 0.3 2 0.1 1 0.2 0 0.3 2 0.5 -1", (2 + 0.5 + 1.25 + 1) ** 0.5),
        (4, "5.913 0.2441 0 0.0803 1 0 0 0 1", (5.913 + 0.2441 / 0.1697) ** 0.5),
        (5, "1.5 0.01 -2", 1.54),
        (6, "0.001 0.5 104", 1.006),
        (7, "3 0.222 0.049284 0.4 0.16 0.64", 5.12),
        (8, "0.1 0.2 0.05 0.2", (1.8 / 0.6) ** 0.5),
        (9, "2 0.1 0.05 0.3 0.4 0.02", 3.5**0.5),
    ],
)
def test_formulas(number, coefficients, expected):
    assert index(formula(number, coefficients)) == pytest.approx(expected)


def test_fused_silica_by_malitson():
    page = formula(1, "0 0.6961663 0.0684043 0.4079426 0.1162414 0.8974794 9.896161")
    assert index(page, 587.56) == pytest.approx(1.45846, abs=1e-5)


def table(kind, *rows):
    return f"  - type: tabulated {kind}\n    data: |\n" + "".join(f"        {row}\n" for row in rows)


def test_tables_and_a_formula_with_a_table_of_k():
    assert index("DATA:\n" + table("nk", "0.4 2 0.1", "0.6 3 3e-1")) == pytest.approx(2.5 - 0.2j)
    assert index("DATA:\n" + table("n", "0.4 2", "0.6 3") + table("k", "0.45 0", "0.55 1")) == pytest.approx(2.5 - 0.5j)
    assert index(formula(5, "1.5") + table("k", "0.4 0.1", "0.6 0.3")) == pytest.approx(1.5 - 0.2j)


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        (formula(5, "1.5") + table("k", "0.6 0.1", "0.9 0.3"), "from 600 to 900 nm"),
        ("DATA:\n" + table("k", "0.4 0.1", "0.6 0.3"), "no refractive index"),
        ("DATA:\n" + table("nk", "0.4 2", "0.6 3 0"), "needs 3 numbers"),
        (formula(10, "1"), "not supported"),
        (formula(3, "-1"), "no real value"),
        ("REFERENCES: none\n", "no DATA"),
    ],
)
def test_bad_pages(page, cause):
    with pytest.raises(InputError, match=cause):
        index(page)


def spreadsheet(text):
    """With a title, blank rows, semicolons, decimal commas, reversed columns and capitals."""
    rows = [";".join(line.split(",")[::-1]).replace(".", ",").upper() for line in text.splitlines()]
    return "\n".join(["Run 7, n and k for x;;", ";;", rows[0], "", *rows[1:], ";;", ""])


MATERIAL = "wavelength_nm,n,k\n400,2.0,0.1\n600.0,3.0,0.3\n"


@pytest.mark.parametrize(
    "text",
    [
        MATERIAL,
        spreadsheet(MATERIAL),
        "sep=;\n" + MATERIAL.replace(",", ";"),
        MATERIAL.replace(",", "\t"),
        MATERIAL.replace(",", " "),
        'Wavelength (µm),N,K,note\n"0,6",3,"0,3",red\n"0,4",2,"0,1",blue\n',
    ],
)
def test_material_tables(text):
    notes = []
    assert index(text, name="m.csv", notes=notes) == pytest.approx(2.5 - 0.2j)
    assert notes == []


@pytest.mark.parametrize("text", ["wl,n,k\n0.4,2,0.1\n0.6,3,0.3\n", "400,2,0.1\n600,3,0.3\n"])
def test_a_guessed_unit_is_announced(text):
    notes = []
    assert index(text, name="m.csv", notes=notes) == pytest.approx(2.5 - 0.2j)
    assert "no unit" in notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wavelength,n,k\n0.2,2,0\n900,3,0\n", "line 1: .*ambiguous"),
        (MATERIAL.replace("0.3", "-0.3"), "line 3: k is negative"),
        (MATERIAL.replace("3.0", "#N/A"), "line 3: column 'n'"),
        (MATERIAL + "#REF!,2,0\n", "line 4: column 'wavelength'"),
        (MATERIAL.replace("3.0", "3,0"), "line 3: .*more cells"),
        (MATERIAL.replace("600.0", "400"), "line 3: .*twice"),
        (MATERIAL.replace("600.0", "450"), "from 400 to 450 nm"),
        ("wavelength_nm;n\n400;2.5\n1,000;2.6\n", "line 3: .*ambiguous"),
        ("", "empty"),
    ],
)
def test_bad_material_tables(text, cause):
    with pytest.raises(InputError, match=cause):
        index(text, name="m.csv")


def test_designs_read_back():
    parameters = np.random.default_rng(0).uniform(0.1, 3, (4, 5))
    assert np.array_equal(read_design(design_text(parameters, exact=True), "d.csv"), parameters)
    assert np.allclose(read_design(spreadsheet(design_text(parameters)), "d.csv"), parameters, rtol=1e-15, atol=0)
    with pytest.raises(InputError, match="'theta' is ambiguous; name the column theta_deg or theta_rad"):
        read_design(design_text(parameters).replace("theta_deg", "theta"), "d.csv")
    with pytest.raises(InputError, match="no column for scale_y"):
        read_design(design_text(parameters).replace("scale_y", "scaley"), "d.csv")


def test_profiles():
    text = "y_um,real,imag\n-1.5,1.0,0\n2,0,2.5\n"
    for form in (text, spreadsheet(text)):
        y, values, is_intensity = read_profile(form, "t.csv", (-1000, 1000), [])
        assert (y.tolist(), values.tolist(), is_intensity) == ([-1500, 2000], [[1], [2.5j]], False)
    assert read_profile("y_nm,Ex_re,Ey_im\n-9,1,2\n9,1,2\n", "t.csv", (-9, 9), [])[1][0].tolist() == [1, 2j, 0]
    with pytest.raises(InputError, match="must cover the exit plane.*ambiguous"):
        read_profile(text.replace("y_um", "y"), "t.csv", (-1000, 1000), [])


def test_a_path_is_relative_to_whatever_names_it(config):
    Path("dossier é").mkdir()
    Path("dossier é/my glass.csv").write_bytes(MATERIAL.replace("600.0", "920").encode("utf-16"))
    path = config({"material": {"file": "my glass.csv"}}, name="dossier é/lens.yaml")
    assert load_setup(path).permittivities == [[pytest.approx((2.5 - 0.2j) ** 2)]]
    assert (
        load_setup(path, ["meta_atoms.0.material.file=dossier é/my glass.csv"]).permittivities
        == load_setup(path).permittivities
    )
    with pytest.raises(InputError, match="material.file: my glass.csv: no such file"):
        load_setup(small({"material": {"file": "my glass.csv"}}))

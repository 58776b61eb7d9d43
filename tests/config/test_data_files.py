"""Materials, designs and targets from files."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scenes import DATA, on_glass, ridge, small

import metadesign
from metadesign.config.datafiles import design_text, read_design
from metadesign.config.designs import Design, apply_design
from metadesign.config.target_files import read_target
from metadesign.errors import InputError
from metadesign.store.loading import load_setup


def index(text, wavelength=500.0, name="page.yml", notes=None):
    Path(name).write_text(text, encoding="utf-8")
    setup = load_setup(small({"material": {"file": name}}, incident={"wavelength": wavelength}))
    if notes is not None:
        notes += setup.notes
    return np.sqrt(setup.wave(0).permittivities[0])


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
        f"```csv\n{MATERIAL}```\n",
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
    assert re.search("no unit|no header", notes[0]) and "nm" in notes[0]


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
        ("wavelength_nm;n\n400;2\n1,000;3\n", "line 3: .*may separate thousands"),
        ("", "empty"),
    ],
)
def test_bad_material_tables(text, cause):
    with pytest.raises(InputError, match=cause):
        index(text, name="m.csv")


def test_designs_read_back():
    parameters = np.random.default_rng(0).uniform(0.1, 3, (4, 5))
    design = Design(parameters, {"linewidth": np.array([90, np.nan, 80.5, np.nan])})
    rod = {"shape": {"kind": "circle", "radius": 50}, "material": {"n": 2}}
    groups = [group | {"y": 500 * row} for row, group in enumerate([ridge(free=["linewidth"]), rod] * 2)]
    layout = apply_design(load_setup(on_glass(*groups, substrate=None)).layout, design, "d.csv")
    text, exact = design_text(layout), read_design(design_text(layout, exact=True), "d.csv")
    assert np.array_equal(exact.parameters, parameters)
    assert np.array_equal(exact.extras["linewidth"], design.extras["linewidth"], equal_nan=True)
    assert np.allclose(read_design(spreadsheet(text), "d.csv").parameters, parameters, rtol=1e-15, atol=0)
    with pytest.raises(InputError, match="'theta' is ambiguous; name the column theta_deg or theta_rad"):
        read_design(text.replace("theta_deg", "theta"), "d.csv")
    with pytest.raises(InputError, match="no column for scale_y"):
        read_design(text.replace("scale_y", "scaley"), "d.csv")


def test_targets():
    text = "y_um,real,imag\n-1.5,1.0,0\n2,0,2.5\n"
    for form in (text, spreadsheet(text)):
        y, values, is_intensity = read_target(form, "t.csv", (-1000, 1000), [])
        assert (y.tolist(), values.tolist(), is_intensity) == ([-1500, 2000], [[1], [2.5j]], False)
    assert read_target("y_nm,Ex_re,Ey_im\n-9,1,2\n9,1,2\n", "t.csv", (-9, 9), [])[1][0].tolist() == [1, 2j, 0]
    with pytest.raises(InputError, match="must cover the exit plane.*ambiguous"):
        read_target(text.replace("y_um", "y"), "t.csv", (-1000, 1000), [])


def test_a_path_is_relative_to_whatever_names_it(config):
    Path("dossier é").mkdir()
    Path("dossier é/my glass.csv").write_bytes(MATERIAL.replace("600.0", "920").encode("utf-16"))
    path = config({"material": {"file": "my glass.csv"}}, name="dossier é/lens.yaml")
    assert load_setup(path).wave(0).permittivities == (pytest.approx((2.5 - 0.2j) ** 2),)
    assert load_setup(path, ["meta_atoms.0.material.file=dossier é/my glass.csv"]).media == load_setup(path).media
    with pytest.raises(InputError, match="material.file: my glass.csv: no such file"):
        load_setup(small({"material": {"file": "my glass.csv"}}))


EXPECTED = yaml.safe_load((DATA / "materials" / "expected.yaml").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_material_files_as_they_are_kept(name):
    expected, light = EXPECTED[name], {"wavelength": 619.920992}  # 2 eV
    content = small({"material": {"file": DATA / "materials" / name, **expected.get("keys", {})}}, incident=light)
    if "refused" in expected:
        with pytest.raises(InputError, match=expected["refused"]):
            metadesign.load_config(content)
        return
    (used,) = metadesign.load_config(content).materials
    assert [*used["n"], *used["k"]] == pytest.approx([expected["n"], expected["k"]], abs=2e-4)


def test_a_bare_table_that_may_be_in_electronvolts_is_refused():
    with pytest.raises(InputError, match="columns"):
        index("0.5 3.4 0\n1.5 3.6 0.01\n2.5 4.3 0.07\n3.5 5.5 3\n", 660, "m.txt")


def test_assumptions_are_stated_with_the_values_used(cli, config):
    Path("m.txt").write_text("400 2 0.1\n920 3 0.3\n")
    path = config({"material": {"file": "m.txt"}})
    assert "n = 2.5 and k = 0.2 at 660 nm" in cli("validate", path).out
    (used,) = cli("solve", path, "--json").json["materials"]
    assert used["n"] == [2.5] and "nm" in " ".join(used["assumptions"])


def test_named_materials(cli):
    assert {"SiO2", "N-BK7", "aSi", "Au", "H2O"} < {row["name"] for row in cli("materials", "--json").json}
    glass = metadesign.load_config(small({"material": "n-bk7"}, incident={"wavelength": 587.56})).materials[0]
    assert glass["n"] == [pytest.approx(1.5168, abs=1e-5)]  # its catalogue's nd
    with pytest.raises(InputError, match="runs from 436.8 to 1052 nm"):
        metadesign.load_config(small({"material": "PMMA"}, incident={"wavelength": 1550}))


def test_a_file_that_many_groups_name_is_read_once(monkeypatch):
    Path("m.csv").write_text(MATERIAL.replace("600.0", "920"))
    content, reads = small({"material": {"file": "m.csv"}, "count": 1, "theta": 0}), []
    content["meta_atoms"] = [content["meta_atoms"][0] | {"y": 600 * place} for place in range(5)]
    monkeypatch.setattr("metadesign.config.setup.read_bytes", lambda path: reads.append(path) or path.read_bytes())
    assert len(load_setup(content).media) == 5 and len(reads) == 1


def test_what_a_run_writes_is_read_whatever_its_size(cli, config, monkeypatch):
    cli("solve", config(), "--out", "run")
    monkeypatch.setattr("metadesign.config.caps.FILE_BYTES", 100)
    monkeypatch.setattr("metadesign.config.caps.VALUES", 20)
    assert len(load_setup("run/config.yaml", design=Path("run/design.csv")).layout) == 5
    assert "larger than the limit" in cli("validate", config(), code=2).err


def test_a_long_chain_of_merges():
    chain = "".join(f"x-{link + 1}: &a{link + 1} {{<<: *a{link}, angle: {link}}}\n" for link in range(3000))
    rest = yaml.safe_dump(small(incident=None))
    Path("c.yaml").write_text(f"x-0: &a0 {{wavelength: 660}}\n{chain}incident: *a3000\n{rest}")
    assert load_setup("c.yaml").config.incident.angle == 2999

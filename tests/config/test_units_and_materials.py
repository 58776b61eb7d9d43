"""Wavelengths, permittivities and named materials, as people write them."""

import numpy as np
import pytest
from scenes import on_glass, ridge

import metadesign
from metadesign.config.datafiles import read_design
from metadesign.config.materials.sheets import read_sheet
from metadesign.store.inputs import stored_content
from metadesign.store.loading import load_setup


def material_at(material, wavelength):
    return load_setup(on_glass(ridge(material=material), incident={"wavelength": wavelength, "polarization": "s"}))


@pytest.mark.parametrize("text", ["6199.20992 Å", "2 eV", "2000meV", "483.597848 THz", "0.619920992 um"])
def test_a_wavelength_in_other_units(text):
    assert material_at({"n": 2}, text).config.incident.wavelength == pytest.approx(619.920992)


@pytest.mark.parametrize("written", ["-24+1.5i", "-24 - 1.5j", "(-24+j1.5)", [-24, 1.5], -24 + 1.5j])
def test_a_complex_permittivity_absorbs_and_is_stored(written):
    setup = material_at({"permittivity": written}, 800)
    assert setup.wave(0).permittivities == load_setup(stored_content(setup)).wave(0).permittivities == (-24 - 1.5j,)
    assert setup.materials[0]["k"][0] == pytest.approx(4.9014, abs=1e-4)


def test_a_trace_of_loss_in_the_lit_substrate_is_dropped_aloud():
    setup = load_setup(on_glass(ridge(), substrate={"material": {"n": 1.5, "k": 3e-8}}))
    assert setup.layers[0][0] == pytest.approx(2.25, abs=1e-12) and "taken as 0" in setup.notes[0]
    with pytest.raises(metadesign.InputError, match="absorbs"):
        load_setup(on_glass(ridge(), substrate={"material": {"n": 1.5, "k": 1e-3}}))


@pytest.mark.parametrize(
    ("name", "wavelength", "n", "source"),
    [
        ("Si", 1450, 3.485, "Green"),
        ("Si", 1550, 3.476, "Li,"),
        ("H2O", 1550, 1.318, "Hale"),
        ("Au", 10000, 12.1, "Ordal"),
    ]
    + [("Ge", 10000, 4.003, "Li,"), ("diamond", 589, 2.417, "Peter"), ("MgF2", 589, 1.378, "Dodge")],
)
def test_named_materials_say_which_source_served(name, wavelength, n, source):
    (record,) = material_at(name, wavelength).materials
    assert record["n"][0] == pytest.approx(n, rel=1e-3) and source in record["source"] and ";" not in record["source"]


def test_columns_may_name_delta_and_beta():
    sheet = read_sheet("90 0.076 0.0064\n95 0.066 0.0054\n", "mo.txt", ["energy_eV", "delta", "beta"], [13.5])
    assert sheet.index(1239.841984 / 92.5, []) == pytest.approx((0.929, 0.0059))


def test_a_row_of_dashes_under_any_header():
    design = read_design("theta_deg,scale_x,scale_y,x_nm,y_nm\n-,--,-,-,-\n0,1,2,3,4\n", "d.csv")
    assert np.array_equal(design.parameters, [[0, 1, 2, 3, 4]])

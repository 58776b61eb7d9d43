"""Poles against those that were put into a response, and against Mie's for a cylinder."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

from metadesign.design import resonances
from metadesign.design.resonances import find_poles
from metadesign.errors import ComputationError


@pytest.mark.parametrize("seed", range(10))
def test_random_lines_with_noise_and_a_branch_point(seed):
    random = np.random.default_rng(seed)
    count = seed % 5
    qualities, centres = 10 ** random.uniform(1.5, 6, count), np.sort(random.uniform(1.01, 1.09, count))[::-1]
    poles, shapes = centres * (1 + 0.5j / qualities), random.normal(size=(count + 2, 12, 2)) @ [1, 1j]

    def response(frequency, tolerance):
        shifted = frequency * (1 + 0.02 * tolerance * random.normal())
        background = [np.exp(-9j * frequency), np.sqrt(frequency - 1.0555 - 0j) * (seed > 4)]
        return np.append(0.1 / np.sqrt(qualities) / (shifted - poles), background) @ shapes

    found = find_poles(response, (1, 1.1), 1e-5)
    assert [pole.frequency.real for pole in found] == pytest.approx(centres, rel=1e-5)
    for pole, q in zip(found, qualities, strict=True):
        assert abs(pole.q - q) < 3 * pole.q_error + 1e-3 * q


def test_a_whispering_gallery(cli, write):
    def mismatch(size):
        return 3 * special.jvp(6, 3 * size) / special.jv(6, 3 * size) - special.h2vp(6, size) / special.hankel2(6, size)

    size = optimize.newton(mismatch, 2.8 + 1e-4j, tol=1e-13)
    disc = {"shape": {"kind": "circle", "radius": "0.5 lambda"}, "material": {"n": 3}}
    config = {"incident": {"wavelength": 1000, "polarization": "s"}, "meta_atoms": [disc], "output": {"plots": False}}
    summary = cli("resonances", write(config), "--between", "1.08:1.16um", "--out", "a", "--json", "--threads", 1).json
    line = max(summary["resonances"], key=lambda own: own["q"])
    assert line["wavelength_nm"] == pytest.approx(1000 * np.pi / size.real, rel=1e-5)
    assert line["q"] == pytest.approx(size.real / (2 * size.imag), rel=3e-3) and line["q_error"] < 1e-3 * line["q"]
    spectrum = np.array(
        [float(row["wavelength_nm"]) for row in csv.DictReader(Path("a/scan.csv").read_text().splitlines())]
    )
    assert np.sum(np.abs(spectrum - line["wavelength_nm"]) < line["linewidth_nm"]) >= 9
    assert "A:B" in cli("resonances", write(config), "--between", "1100", code=2).err


def bare_stack(*films):
    substrate = {"material": {"n": 1 if films else 1.5}, "films": list(films)}
    return {"incident": {"wavelength": 1000}, "substrate": substrate, "output": {"plots": False}}


def test_the_fabry_perot_lines_of_a_slab(cli, write):
    """Its poles are at k n d = m π + j ln(1 / r), with r the reflection coefficient of one face."""
    slab = bare_stack({"material": {"n": 3.5}, "thickness": 1000})
    lines = cli("resonances", write(slab), "--between", "900:1300", "--json", "--threads", 1).json["resonances"]
    numbers = np.array([7, 6])
    assert [line["wavelength_nm"] for line in lines] == pytest.approx(7000 / numbers, rel=1e-5)
    assert [line["q"] for line in lines] == pytest.approx(numbers * np.pi / (2 * np.log(4.5 / 2.5)), rel=1e-3)


def test_a_single_face_has_no_resonance(cli, write):
    assert "no resonance" in cli("resonances", write(bare_stack()), "--between", "900:1300", "--threads", 1).out


def test_a_window_with_more_lines_than_one_fit_holds_loses_none(monkeypatch):
    monkeypatch.setattr(resonances, "_MOST_SAMPLES", 30)
    random = np.random.default_rng(1)
    poles = np.linspace(1.095, 1.005, 20) + 1e-5j
    shapes = random.normal(size=(20, 12, 2)) @ [1, 1j]

    def response(frequency, tolerance):
        return 1e-3 / (frequency - poles) @ shapes

    found = find_poles(response, (1, 1.1), 1e-5)
    assert [pole.frequency.real for pole in found] == pytest.approx(poles.real, rel=1e-5)
    for pole, q in zip(found, poles.real / 2e-5, strict=True):
        assert abs(pole.q - q) < 3 * pole.q_error + 1e-3 * q


def test_a_response_that_cannot_be_fitted_is_refused(monkeypatch):
    monkeypatch.setattr(resonances, "_MOST_SAMPLES", 15)
    random = np.random.default_rng(0)
    with pytest.raises(ComputationError, match="lines could be missed"):
        find_poles(lambda frequency, tolerance: random.normal(size=12) + 0j, (1, 1.1), 1e-5)


def test_a_line_too_narrow_to_measure_has_no_q(cli, write, monkeypatch):
    lines = [resonances.Pole(1e-3 + 1e-16j, 1e-16j), resonances.Pole(9e-4 + 0j, 0j)]
    monkeypatch.setattr("metadesign.sweep.pole_search.find_poles", lambda *_: lines)
    summary = cli("resonances", write(bare_stack()), "--between", "900:1300", "--json", "--threads", 1).json
    assert [(line["q"], line["linewidth_nm"]) for line in summary["resonances"]] == [(None, None)] * 2
    assert summary["resonances"][0]["wavelength_nm"] == 1000 and not summary["warnings"]

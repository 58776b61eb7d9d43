"""Poles against those that were put into a response, and against Mie's for a cylinder."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

from metadesign.design.resonances import find_poles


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
    assert [pole.frequency.real for pole in found.poles] == pytest.approx(centres, rel=1e-5)
    for pole, q in zip(found.poles, qualities, strict=True):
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

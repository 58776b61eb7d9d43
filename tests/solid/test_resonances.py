"""The resonances of cells, against the lines of a slab and the law of a quasi-bound state."""

import numpy as np
import pytest
from random_pillars import group, scene

from metadesign.config.document import Document
from metadesign.design.pole_rungs import settled_poles
from metadesign.design.resonances import Pole
from metadesign.jobs.monitor import Monitor
from metadesign.runtime.threads import Workers
from metadesign.sweep.grid import SweepPoint
from metadesign.sweep.pole_search import PoleSearch
from metadesign.sweep.scan import Scan


def test_atoms_that_fill_their_cell_have_the_lines_of_a_slab(cli, write, monkeypatch):
    """Its poles are at k n d = m π + j ln(1 / r), with r the reflection coefficient of one face."""
    monkeypatch.setattr("metadesign.sweep.resonances._EVEN_POINTS", 2)
    monkeypatch.setattr("metadesign.sweep.resonances._RESOLVED_STEPS", 0)
    tile = group({"kind": "square", "width": 100}, thickness=500, material={"n": 3.5})
    content = scene(tile, substrate=None, period=[100, 100], light={"wavelength": 1000}, tolerance=1e-2)
    (line,) = cli("resonances", write(content), "--between", "1100:1250", "--json", "--threads", 1).json["resonances"]
    assert line["wavelength_nm"] == pytest.approx(3500 / 3, rel=1e-4)
    assert line["q"] == pytest.approx(3 * np.pi / (2 * np.log(4.5 / 2.5)), rel=1e-3)


def test_the_q_of_tilted_ellipses_goes_as_the_inverse_square_of_the_tilts_sine(monkeypatch):
    monkeypatch.setattr("metadesign.sweep.pole_search._RUNGS", [-2])

    def q_at(tilt):
        ellipse = {"kind": "ellipse", "width": 130, "height": 240}
        pair = group(ellipse, thickness=200, material={"n": 4}, count=2, x=[-130, 130], theta=[tilt, -tilt])
        scan = Scan(Document.of(scene(pair, period=[520, 320], light={"wavelength": 850}, tolerance=1e-2)), (), None)
        search = PoleSearch(scan, scan.setup(SweepPoint({})), (1 / 875, 1 / 850), Workers(1), Monitor())
        (pole,) = next(search.poles_by_rung(0))
        return pole.q

    assert q_at(3) / q_at(6) == pytest.approx((np.sin(np.radians(6)) / np.sin(np.radians(3))) ** 2, rel=0.05)


def test_the_error_of_lines_that_converge_slowly_holds_the_truth():
    truths = np.array([1.02 + 1e-4j, 1.019 + 1e-3j])  # the first steps are longer than these lie apart
    rungs = ([Pole(truth + (0.01 + 3e-5j) * 0.57**rung, 0j) for truth in truths] for rung in range(9))
    for pole, truth in zip(settled_poles(rungs, 1e-3), truths, strict=True):
        assert abs(pole.frequency.real - truth.real) < pole.change.real < 1e-3 * truth.real
        assert abs(pole.frequency.imag - truth.imag) < pole.change.imag


def test_a_line_that_only_the_last_rung_has_has_no_known_error():
    (pole,) = settled_poles([[], [], [Pole(1 + 1e-3j, 0j)]], 1e-3)
    assert pole.change.real == pole.q_error == np.inf

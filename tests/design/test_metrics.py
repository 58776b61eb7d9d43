from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scenes import POLARIZATIONS, chain, relative, small, solved, wave

import metadesign
from metadesign.design.measure.foci import Focus
from metadesign.design.measure.light import LeavingLight
from metadesign.design.measure.peaks import PeakSearch
from metadesign.design.measure.spots import Location
from metadesign.design.pupil import Lens
from metadesign.physics.quadrature import gauss_panels
from metadesign.physics.sources import PlaneWave
from metadesign.solvers.choice import UNIFORM
from metadesign.solvers.interface import LightPart


def solve(group=None, **sections):
    return metadesign.solve(metadesign.load_config(small(group, **sections)))


@dataclass(frozen=True)
class ConvergingWave:
    """Equal plane waves from within ±opening, in phase at the focus: the best that any lens can do."""

    focus: complex
    opening: float

    def layer(self, light):
        return 0

    def jets(self, light, points):
        angles, weights = gauss_panels(np.linspace(-self.opening, self.opening, 9))
        weights = weights * (np.cos(angles) if light.polarization == "TE" else 1)
        return sum(
            weight * PlaneWave(angle).jets(light, points - self.focus)
            for angle, weight in zip(angles, weights, strict=True)
        )


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_a_perfect_focus(polarization):
    light = wave(polarization, index=1.0)
    opening = 0.15
    peak = 20150 + 120j
    half = peak.real * np.tan(opening)
    field = solved(chain(2, pitch=2 * half), light, source=ConvergingWave(peak, opening))
    search = PeakSearch(
        LeavingLight(field, LightPart.TOTAL, 1), Lens(0j, half, base=-330, top=330), Location(0j, 20000)
    )
    focus = Focus(*search.find())
    assert abs(focus.peak.height - peak.real) < 10 and abs(focus.peak.place.imag - peak.imag) < 1
    assert focus.widths == pytest.approx([0.443 * 660 / np.sin(opening)], rel=0.01)  # of sinc²
    power = 2 * np.pi / light.k * (opening + np.sin(2 * opening) / 2 if polarization == "TE" else 2 * opening)
    assert focus.power / power == pytest.approx(0.918, abs=0.005)  # of sinc², within 1.5 FWHM of its peak
    limit = light.focusing_limit(field.layout, 120j, half, 0, np.array(peak))
    assert power * limit == pytest.approx(focus.intensity, rel=1e-4)


@pytest.mark.parametrize("polarization", POLARIZATIONS)
def test_the_powers_of_a_beam_add_up(polarization):
    beam = {"kind": "gaussian", "wavelength": 660, "waist": 1500, "polarization": polarization}
    run = solve({"material": {"n": 2.4, "k": 0.05}}, incident=beam, exit_plane={"x": 500, "y": [-1e5, 1e5]})
    case = run.summary["cases"][0]
    assert min(case["reflected"], case["absorbed"]) > 0.02
    assert case["transmitted"] + case["reflected"] + case["absorbed"] == pytest.approx(1, abs=2e-3)
    angles, power = run["far_field/0/transmitted/angle"], run["far_field/0/transmitted/power"]
    incident = case["absorption_width_nm"] / case["absorbed"]
    assert np.trapezoid(power, angles) / incident == pytest.approx(case["transmitted"], rel=5e-3)


def test_the_far_field_is_the_field_far_away():
    run = solve()
    angles, power = run["far_field/0/scattered/angle"][::37], run["far_field/0/scattered/power"][::37]
    points = 1e9 * np.exp(1j * angles)
    there = solve(output={"probes": np.column_stack([points.real, points.imag]), "plots": False})["fields/probes/E"][0]
    there[:, 1] -= np.exp(-2j * np.pi * points.real / 660)
    assert relative(1e9 * np.sum(np.abs(there) ** 2, axis=1), power) < 1e-3


def test_an_unturned_beam_is_steered_nowhere_else():
    sections = {"incident": {"wavelength": 660, "angle": 20}, "exit_plane": {"x": 1000, "y": [-2e4, 2e4]}}
    case = solve({"material": {"n": 1}}, target={"kind": "plane_wave", "angle": 20}, **sections).summary["cases"][0]
    assert case["beam_angle_deg"] == pytest.approx(20, abs=0.3)
    assert case["steering_efficiency"] == pytest.approx(0.966, abs=0.003)  # of sinc², within its third zeros


def test_a_target_from_a_file_is_scaled_to_its_amplitude():
    Path("target.csv").write_text("y_um,amplitude,phase_deg\n-2,1,90\n2,3,90\n")
    run = solve(target={"kind": "file", "path": "target.csv", "amplitude": 2})
    expected = 1j * (2 + run["fields/exit_plane/points"][:, 1] / 2000)
    expected *= 2 / np.sqrt(run["fields/exit_plane/weights"] @ np.abs(expected) ** 2)
    assert relative(run["fields/exit_plane/target"][0], np.outer(expected, [0, 1, 0])) < 1e-12


def test_the_stored_outline_fields_give_the_gradient_by_the_papers_integral():
    run = solve({"shape": {"kind": "circle", "radius": 150}, "theta": 0})
    own = run["fields/boundary/0/atom"] == 1
    normals = (run["fields/boundary/0/points"][own] - run["design/parameters"][1, 3:]) / 150
    forward, adjoint = (run[f"fields/boundary/0/{name}"][own, :2] for name in ("E", "E_adjoint"))
    across = np.sum(forward * normals, axis=1) * np.sum(adjoint * normals, axis=1)
    bracket = across / 2.4**2 + np.sum(forward * adjoint, axis=1) - across
    integral = 2 * np.real(2j * np.pi / 660 * (2.4**2 - 1) * bracket @ normals) * 2 * np.pi * 150 / own.sum()
    assert relative(integral, run["gradient"][1, 3:]) < 1e-5


def test_a_promise_that_cannot_be_kept_is_reported(monkeypatch):
    monkeypatch.setattr("metadesign.solvers.uniform.body.resolution.MAX_NODES", 60)
    bars = {"shape": {"kind": "rounded_rectangle", "width": 401, "height": 203, "radius": 60}}
    assert "solver.tolerance 1e-08" in solve(bars, solver={"tolerance": 1e-8}).summary["warnings"][0]


@pytest.mark.parametrize(("polarization", "width"), [("TE", 1301.1), ("TM", 1466.1)])
def test_a_gap_of_a_tenth_of_a_nanometre(polarization, width):
    """The widths are from treams."""
    pair = {"shape": {"kind": "circle", "radius": 100}, "material": {"n": 3.5}, "count": 2, "pitch": 200.1, "theta": 0}
    light = {"wavelength": 660, "polarization": polarization}
    run = solve(pair, incident=light, exit_plane=None, target=None, cost=None, solver={"tolerance": 1e-3})
    assert run.summary["cases"][0]["scattering_width_nm"] == pytest.approx(width, abs=1)


def test_a_result_that_is_far_off_fails_and_is_kept(cli, config, monkeypatch):
    monkeypatch.setattr("metadesign.design.systems.choose", lambda *_: UNIFORM)
    monkeypatch.setattr("metadesign.design.verify._MOST_REFINEMENTS", 1)
    pair = {"shape": {"kind": "circle", "radius": 100}, "material": {"n": 3.5}, "count": 2, "pitch": 200.1, "theta": 0}
    summary = cli("solve", config(pair, solver={"tolerance": 1e-3}), "--out", "run", "--json", code=1).json
    assert "far off" in summary["error"] and "fields/exit_plane/E" in metadesign.open_run("run")


def test_a_hot_spot_beside_the_atoms_is_no_focus():
    summary = solve({"count": 2, "theta": 0}, target={"points": [[3000, 0]]}).summary
    assert summary["foci"][0]["efficiency"] is summary["foci"][0]["x_nm"] is None
    assert "no focus" in summary["warnings"][0]


def test_the_tightest_promise_holds_for_a_metal_with_joints():
    bars = {
        "shape": {"kind": "rounded_rectangle", "width": 660, "height": 200, "radius": 82.5},
        "count": 2,
        "theta": [0, 20],
    }
    summary = solve(
        bars | {"material": {"n": 0.05, "k": 4.4}}, solver={"tolerance": 1e-8}, target=None, cost=None
    ).summary
    assert summary["warnings"] == [] and summary["cases"][0]["energy_imbalance"] < 1e-8

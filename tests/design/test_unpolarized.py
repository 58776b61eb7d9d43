"""Unpolarised light is one case, whose powers and intensities are the means of two polarised ones."""

from pathlib import Path

import numpy as np
import pytest
from scenes import WORKERS, on_glass, problem_of, relative, ridge, run_of, small

import metadesign
from metadesign.design.measure.mixture import mean_pattern
from metadesign.design.objective import Objective
from metadesign.design.systems import Systems
from metadesign.physics.outflow import Pattern
from metadesign.report.maps import field_figure
from metadesign.solvers.choice import PILLARS
from metadesign.store.run import RunView

UNPOLARIZED = {"wavelength": 660, "polarization": "unpolarized"}
ORDER = {"period": 750, "target": {"kind": "order", "order": 1}, "cost": {"kind": "order_efficiency"}}
FIN = {
    "dimensions": 3,
    "incident": {"wavelength": 600, "polarization": "unpolarized", "angle": 20, "azimuth": 30},
    "period": [300, 300],
    "meta_atoms": [{"shape": {"kind": "ellipse", "width": 160, "height": 120}, "thickness": 200, "material": {"n": 2}}],
    "cost": {"maximize": "R(0, 0)"},
    "solver": {"tolerance": 1e-2},
    "output": {"plots": False},
}


def cases(*polarizations):
    return [{"incident": {"polarization": name}} for name in polarizations]


def intensity(field):
    return np.sum(np.abs(field) ** 2, axis=-1)


def test_a_lens_has_the_means_of_te_and_tm(cli, write, monkeypatch):
    monkeypatch.setattr("metadesign.jobs.solve.draw_pictures", lambda *_: None)
    output = {"probes": [[900, 0]], "map": {"points": [20, 20], "show": ["H"]}}
    content = small(cases=cases("TE", "unpolarised", "TM"), output=output, solver={"tolerance": 1e-3})
    summary = cli("solve", write(content), "--out", "run", "--json").json
    run = metadesign.open_run("run")
    te, both, tm = summary["cases"]
    assert both["polarization"] == "unpolarized" and not summary["warnings"]
    for name in ("cost", "transmitted", "reflected", "scattering_width_nm"):
        assert both[name] == pytest.approx((te[name] + tm[name]) / 2) and te[name] != pytest.approx(tm[name])
    for group in ("fields/probes", "fields/map", "fields/exit_plane"):
        assert run[f"{group}/intensity"][1] == pytest.approx(intensity(run[f"{group}/E"][::2]).mean(axis=0))
        assert np.isnan(run[f"{group}/E"][1]).all()
    patterns = [run[f"far_field/{case}/scattered/power"].mean() for case in range(3)]
    assert patterns[1] == pytest.approx((patterns[0] + patterns[2]) / 2)
    assert "fields/boundary/1/E" not in run
    images = [axes.images[0].get_array() for axes in field_figure(RunView("run"), "H").axes if axes.images]
    assert np.allclose(images[1], (images[0] + images[2]) / 2)


def test_a_focus_is_the_peak_of_the_mean_intensity():
    content = small(incident=UNPOLARIZED, solver={"tolerance": 1e-3})
    (focus,) = run_of(content).summary["foci"]
    x, y = focus["x_nm"], focus["y_nm"]
    probes = [[x, y], [x + 100, y], [x - 100, y], [x, y + 20], [x, y - 20]]
    apart = run_of(content | {"cases": cases("TE", "TM"), "output": {"plots": False, "probes": probes}})
    peak, *beside = intensity(apart["fields/probes/E"]).mean(axis=0)
    assert focus["intensity"] == pytest.approx(peak, rel=1e-3) and max(beside) < peak


@pytest.mark.parametrize("kind", ["intensity_difference", "field_angle"])
def test_the_gradient_of_a_kind_of_cost(kind):
    problem = problem_of(small(incident=UNPOLARIZED, cost={"kind": kind}))
    objective = Objective(problem, WORKERS)
    start = problem.layout.variables
    step = np.zeros(start.shape)
    step[:, 0] = 1e-3 * np.array([1, -2, 0.5, 1, 3])
    change = objective(start + step, gradient=False).cost - objective(start - step, gradient=False).cost
    assert np.sum(objective(start).gradient * step) == pytest.approx(change / 2, rel=1e-3)


def test_a_cost_of_intensities_takes_the_mean_intensity():
    run = run_of(small(incident=UNPOLARIZED, cost={"kind": "intensity_difference"}, solver={"tolerance": 1e-3}))
    excess = run["fields/exit_plane/intensity"][0] - run["fields/exit_plane/target_intensity"][0]
    assert run.summary["cost"] == pytest.approx(run["fields/exit_plane/weights"] @ excess**2)
    assert "fields/exit_plane/E" not in run


def test_a_grating_is_optimised_scanned_and_studied(cli, write):
    search = {"optimizer": {"max_iterations": 2}, "solver": {"tolerance": 1e-3}}
    content = on_glass(ridge(200, free=["linewidth"]), polarization="unpolarized", probes=[(700, 0)], **ORDER, **search)
    summary = cli("optimize", write(content), "--out", "run", "--json").json
    apart = cli("solve", write(content | {"cases": cases("TE", "TM")}, "two.yaml"), "--design", "run", "--json").json
    assert summary["initial_cost"] < summary["cost"] == pytest.approx(apart["cost"])
    gradients = [metadesign.open_run(each["directory"])["shape_gradient/linewidth"] for each in (summary, apart)]
    assert gradients[0] == pytest.approx(gradients[1])
    assert not any("amplitude" in order for order in summary["cases"][0]["orders"])
    assert "phase" not in cli("solve", "run/config.yaml").out
    (row,) = cli("scan", "run/config.yaml", "--design", "run", "--vary", "incident.angle=0", "--json").json["rows"]
    assert row["transmitted_1"] == pytest.approx(summary["cost"]) and not any("phase" in name for name in row)
    assert row["probe_0_intensity"] == pytest.approx(metadesign.open_run("run")["fields/probes/intensity"].item())
    study = cli("robustness", "run", "--samples", 1, "--bias", 0, "--json").json
    assert study["nominal"] == pytest.approx(summary["cost"], abs=1e-3)


def test_a_cell_takes_one_factorisation_and_is_the_mean_of_any_orthogonal_pair(monkeypatch):
    """The solver of pillars is direct, so it is linear in the source but for rounding."""
    circular = problem_of(FIN | {"cases": cases("left", "right")})
    wanted = Objective(circular, WORKERS, systems=Systems(WORKERS, method=PILLARS))(circular.layout.variables)
    made = []
    factorise = Systems.factorise
    monkeypatch.setattr(Systems, "factorise", lambda *given: made.append(1) or factorise(*given))
    found = Objective(problem_of(FIN), WORKERS, systems=Systems(WORKERS, method=PILLARS))(circular.layout.variables)
    assert len(made) == 1 and found.cost == pytest.approx(wanted.cost)
    assert relative(found.gradient, wanted.gradient) < 1e-6


def test_guided_modes_of_one_number_share_an_entry():
    guide = {"material": {"n": 1.45}, "films": [{"material": {"n": 2}, "thickness": 200}]}
    content = on_glass(ridge(), substrate=guide, cost={"maximize": "mode(0, 1)"}, solver={"tolerance": 1e-3})
    te, tm, both = run_of(content | {"cases": cases("TE", "TM", "unpolarized")}).summary["cases"]
    forward = next(mode for mode in both["modes"] if (mode["number"], mode["direction"]) == (0, "+y"))
    assert forward["efficiency"] == pytest.approx(both["cost"]) == (te["cost"] + tm["cost"]) / 2
    assert forward["effective_index"] is None


def test_far_fields_with_different_samplings_have_a_mean():
    coarse, fine = (2 + np.cos(3 * np.linspace(-np.pi, np.pi, count, endpoint=False)) for count in (16, 24))
    assert mean_pattern([Pattern(coarse), Pattern(3 * fine)]).density == pytest.approx(2 * fine)


@pytest.mark.parametrize(
    "content, cause",
    [
        (FIN | {"cost": {"maximize": "abs(t(0, 0, p))"}}, "t needs an amplitude and a phase.*use T"),
        (small(incident=UNPOLARIZED, cost={"maximize": "real(Ez(900, 0))"}), "Ez needs an amplitude.*use intensity"),
        (small(incident=UNPOLARIZED, cost={"kind": "field_difference"}), "field_difference needs an amplitude"),
        (small(incident=UNPOLARIZED | {"kind": "dipole", "position": [-900, 0]}), "has one polarisation"),
        (small(incident=UNPOLARIZED, target={"kind": "file", "path": "e.csv"}), "names components of E"),
    ],
)
def test_what_needs_a_phase_is_refused(content, cause):
    Path("e.csv").write_text("y_nm,Ez_re,Ez_im\n-2000,1,0\n2000,1,0\n")
    with pytest.raises(metadesign.InputError, match=cause):
        metadesign.load_config(content)


def test_resonances_need_one_polarisation(cli, write):
    content = on_glass(ridge(), polarization="unpolarized", period=400)
    assert "give each polarisation a case" in cli("resonances", write(content), "--between", "600:700", code=2).err

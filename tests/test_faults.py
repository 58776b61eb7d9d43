"""Inputs that once gave a wrong number with exit 0, a hang or a false message. Each is a sample of its kind."""

import csv
import signal
import subprocess
import time
from dataclasses import replace

import klayout.db
import numpy as np
import pytest
import random_scenes
from scenes import WORKERS, command_line, on_glass, problem_of, ridge, run_of

import metadesign
from metadesign.design.objective import Objective
from metadesign.errors import ComputationError
from metadesign.jobs.sizing import estimate_size
from metadesign.physics.modes import Modes, modes_of
from metadesign.physics.rays import arrival_angle
from metadesign.physics.stack import Stack
from metadesign.solvers.layered.row.field import RowField
from metadesign.store.loading import load_setup

SPECULAR = {"target": {"kind": "order", "order": 0, "side": "reflected"}, "cost": {"kind": "order_efficiency"}}
STRAIGHT = {"target": {"kind": "order", "order": 0}, "cost": {"kind": "order_efficiency"}}
ROUGH = {"solver": {"tolerance": 1e-3}}


def mirror(material, **sections):
    substrate = {"material": material, "films": [{"material": {"n": 1.5}, "thickness": 120}]}
    return on_glass(ridge(180, 120, material={"n": 2}), angle=160, substrate=substrate, period=420, **sections)


def cost_of(config):
    config = metadesign.load_config(config)
    return metadesign.cost_function(config, threads=1)(config.parameters)[0]


@pytest.mark.parametrize("seed", range(12))
def test_random_scenes_keep_energy_and_reciprocity(seed):
    assert max(random_scenes.defects(random_scenes.scene(seed, 1e-4))) < 3e-4


@pytest.mark.parametrize("seed", [1, 2, 4, 7, 8, 10, 13])  # one of each kind
def test_random_sections_keep_energy_and_reciprocity(seed):
    assert max(random_scenes.defects(random_scenes.section(seed, 1e-4))) < 3e-4


@pytest.mark.parametrize("permittivity", [-900, -1e4, -1e6])
def test_a_lossless_mirror_reflects_all(permittivity):
    assert run_of(mirror({"permittivity": permittivity})).summary["cases"][0]["reflected"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("period", [{}, {"period": None}], ids=["period", "finite"])
@pytest.mark.parametrize("material", [{"permittivity": -1500}, {"n": 6.77, "k": 38.7}], ids=["lossless", "lossy"])
def test_a_mistake_that_every_solve_shares_breaks_the_balance(cli, write, monkeypatch, material, period):
    config = {key: value for key, value in (mirror(material) | period).items() if value}
    config["meta_atoms"][0] |= {"count": 2, "pitch": 210}
    monkeypatch.setattr(Modes, "_matched_rates", lambda self, side: np.array([-1j]))  # half-spaces that send light in
    modes_of.cache_clear()
    try:
        summary = cli("solve", write(config), "--json", code=1).json
    finally:
        modes_of.cache_clear()
    assert "far off" in summary["error"] and any("balance of energy" in text for text in summary["warnings"])


def test_a_gradient_that_is_far_off_fails(cli, write, monkeypatch):
    gradient, random = RowField.gradient, np.random.default_rng(0)
    monkeypatch.setattr(RowField, "gradient", lambda *fields: gradient(*fields) * 10 ** random.uniform(0, 9))
    monkeypatch.setattr("metadesign.design.verify._MOST_REFINEMENTS", 1)
    assert "far off" in cli("solve", write(on_glass(ridge(), period=400, **STRAIGHT)), "--json", code=1).json["error"]


def on_silicon(metal, wavelength, **sections):
    light = {"wavelength": wavelength, "angle": 180}
    atom = ridge(200, 100, material=metal)
    return on_glass(atom, incident=light, substrate={"material": "Si"}, period=500, **SPECULAR, **sections)


def test_gold_on_silicon_converges():
    assert cost_of(on_silicon("Au", 800, **ROUGH)) == pytest.approx(
        0.281, abs=1e-3
    )  # NGSolve, 13 levels at the corners


def test_a_corner_that_no_mesh_resolves_is_refused_with_its_place():
    with pytest.raises(metadesign.InputError, match=r"corner of atom 0 .* x = 0, y = -?100 nm is too singular.* film"):
        metadesign.load_config(on_silicon("Ag", 700, solver={"tolerance": 1e-6}))
    problem = replace(problem_of(on_silicon("Ag", 700, **ROUGH)), tolerance=1e-6)  # as if a step had led there
    with pytest.raises(ComputationError, match="too singular"):
        Objective(problem, WORKERS)(problem.layout.variables)


def two_colours(**sections):
    cases = [{"incident": {"wavelength": 560}}, {"incident": {"wavelength": 640}}]
    atom = ridge(free=["linewidth", "thickness"])
    return on_glass(atom, period=400, cases=cases, optimizer={"max_iterations": 1}, **STRAIGHT, **ROUGH) | sections


@pytest.mark.parametrize("command", [("scan", "--vary"), ("sweep", "--vary"), ("solve", "--set")])
def test_an_option_that_every_case_overrides_is_refused(cli, write, command):
    assert "cases=null" in cli(command[0], write(two_colours()), command[1], "incident.wavelength=500", code=2).err


def test_an_option_that_some_cases_override_says_so():
    config = two_colours(cases=[{}, {"incident": {"wavelength": 640}}])
    assert "give their own: 1" in load_setup(config, ["incident.wavelength=500"]).notes[0]


def test_options_win_over_a_design_unless_they_repeat_its_start(cli, write):
    path, key = write(two_colours(cases=None)), "meta_atoms.0.shape.thickness"
    cli("optimize", path, "--out", "run")
    designed = {name: values[0] for name, values in metadesign.load_config(path, design="run").shape_variables.items()}

    def sizes(thickness):
        config = metadesign.load_config(path, overrides=[f"{key}={thickness}"], design="run")
        return {name: values[0] for name, values in config.shape_variables.items()}

    assert sizes(350) == designed | {"thickness": 350} and sizes(300) == designed != designed | {"thickness": 300}
    rows = cli("scan", path, "--design", "run", "--vary", f"{key}=300,350", "--json").json["rows"]
    for row in rows:
        assert row["cost"] == pytest.approx(
            cost_of(two_colours(cases=None, meta_atoms=[ridge(designed["linewidth"], row[key])])), abs=1e-3
        )


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_target_beyond_a_face_is_refracted(polarization):
    """It must be the time reverse of a dipole's field there, as the solver finds it beside an atom of no contrast."""
    points = 400 + 1j * np.linspace(-2000, 2000, 9)
    config = on_glass(ridge(material={"n": 1}), polarization=polarization, target={"points": [[-1500, 300]]})
    case = problem_of(config).cases[0]
    dipole = {"kind": "dipole", "wavelength": 600, "polarization": polarization, "position": [-1500, 300]}
    probes = [(point.real, point.imag) for point in points.tolist()]
    field = run_of(on_glass(ridge(material={"n": 1}), incident=dipole, probes=probes))["fields/probes/E"][0]
    assert case.target.profile(case.wave, points) == pytest.approx(field.conj(), abs=1e-5)


def test_a_ray_to_a_focus_obeys_snell():
    start = 2 + 1j * (2 * np.tan(0.6) + 5 * np.tan(np.arcsin(np.sin(0.6) / 1.5)))
    assert 1.5 * np.sin(arrival_angle(Stack((0.0,), (2.25, 1), "TM"), start, -5 + 0j)) == pytest.approx(np.sin(0.6))


def test_a_gap_that_closes_later_is_resolved():
    def pair(pitch):
        rods = {"shape": {"kind": "circle", "radius": 100}, "material": {"n": 3.5}, "count": 2, "pitch": pitch}
        focus = {"target": {"points": [[600, 0]]}, "cost": {"kind": "point_intensity"}}
        return metadesign.load_config({"incident": {"wavelength": 700}, "meta_atoms": [rods], **focus, **ROUGH})

    assert metadesign.cost_function(pair(300))(pair(200.05).parameters)[0] == pytest.approx(0.337, abs=3e-3)


def test_robustness_tells_a_failed_solve_from_a_broken_part(cli, write, monkeypatch):
    cli("solve", write(on_glass(ridge(380), period=400, **STRAIGHT, **ROUGH)), "--out", "run")
    solve = Objective.__call__

    def failing_when_wider(objective, variables, gradient):
        if variables[0, 2] > 1:
            raise ComputationError("too many nodes")
        return solve(objective, variables, gradient)

    monkeypatch.setattr(Objective, "__call__", failing_when_wider)
    summary = cli("robustness", "run", "--bias", "10.5", "--samples", 4, "--thickness", 0, "--json", code=1).json
    assert summary["bias"][0]["status"] == "broken" and summary["broken"] == 0 < summary["unsolved"] < 4
    assert summary["yield"] == 1 - summary["unsolved"] / 4 and "too many nodes" in summary["warnings"][0]
    with open("run/robustness.csv") as table:
        assert {row["status"] for row in csv.DictReader(table)} == {"broken", "solved", "unsolved"}


def test_a_misspelt_column_of_a_design_is_refused(cli, write, tmp_path):
    (tmp_path / "d.csv").write_text("theta_deg,scale_x,scale_y,x_nm,y_nm,line_width_nm,note\n0,1,1,0,0,155,1\n")
    assert "no column for linewidth" in cli("solve", write(on_glass(ridge())), "--design", "d.csv", code=2).err


def test_a_mask_across_a_wafer_and_one_of_no_area(cli, write):
    atom = ridge("100 um", "50 um")
    cli("solve", write(on_glass(atom, incident={"wavelength": "300 um"}, period="200 um", **ROUGH)), "--out", "run")
    cli("export", "run", "--view", "mask", "--length", "50mm", "--periods", 1100, "--to", "m.gds")
    file = klayout.db.Layout()
    file.read("m.gds")
    lines = sorted(place.disp.y for array in file.top_cell().each_inst() for place in array.dcell_inst.each_trans())
    assert len(lines) == 1100 and np.diff(lines) == pytest.approx(200)
    assert "no area" in cli("export", "run", "--view", "mask", "--length", "0.01", "--to", "n.gds", code=2).err


@pytest.mark.parametrize("command", ["robustness", "gradcheck"])
def test_a_threshold_must_be_a_number(cli, command):
    assert "--threshold" in cli(command, "anything", "--threshold", "nan", code=2).err


def test_one_huge_atom_stops_when_it_is_told(write):
    command = command_line("solve", write(on_glass(ridge(30000, 600), period=60000, solver={"tolerance": 1e-6})))
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        assert any("solving" in line for line in process.stderr)
        time.sleep(2)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 75


def test_the_optimiser_climbs_a_sharp_resonance():
    atoms = [ridge(width, 160, material={"n": 3.48}, y=y, free=["linewidth"]) for width, y in ((190, -175), (180, 175))]
    config = on_glass(*atoms, incident={"wavelength": 1643.6, "polarization": "s"}, substrate={"material": "SiO2"})
    config |= {"background": {"n": 1.33}, "period": 700, "optimizer": {"max_iterations": 1}}
    config |= {"target": {"points": [[180, -175], [200, 175]]}, "cost": {"kind": "point_intensity"}}
    summary = metadesign.optimize(metadesign.load_config(config)).summary
    assert summary["cost"] > 5 * summary["initial_cost"]


@pytest.mark.parametrize("reach", [2.0, 0.0])
def test_a_failed_solve_shortens_the_step(monkeypatch, reach):
    solve = Objective.solve_cases

    def failing_afar(objective, variables, *rest, **options):
        if np.abs(variables[0, 5:] - [120, 300]).max() > reach:
            raise ComputationError("too many nodes")
        return solve(objective, variables, *rest, **options)

    monkeypatch.setattr(Objective, "solve_cases", failing_afar)
    config = metadesign.load_config(two_colours(cases=None))
    if reach:
        summary = metadesign.optimize(config).summary
        assert summary["cost"] > summary["initial_cost"] + 1e-5
    else:
        with pytest.raises(metadesign.ComputationError, match="did not move.*too many nodes"):
            metadesign.optimize(config)


def test_the_memory_estimate_sees_narrow_gaps_and_helpers():
    def gigabytes(pitch, threads=1, **sections):
        atoms = ridge(238, 286, count=2, pitch=pitch, free=["linewidth"])
        setup = load_setup(on_glass(atoms, solver={"tolerance": 1e-5}, **sections))
        return estimate_size(setup, bool(sections), threads).memory_bytes / 1e9

    assert gigabytes(400) < gigabytes(239.8) < 0.5  # benchmarks/memory.py measures the second
    search = {"optimizer": {"method": "global"}, "target": {"points": [[2000, 0]]}, "cost": {"kind": "point_intensity"}}
    assert gigabytes(400, 4, **search) > 3 * gigabytes(400, 1, **search)

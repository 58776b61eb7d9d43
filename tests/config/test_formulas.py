"""Formulas, free numbers and grids of cases, as a user writes them."""

import pytest
from scenes import on_glass, ridge

import metadesign
from metadesign.store.loading import load_setup

NAMED = [{"name": "p"}, {"name": "s", "incident": {"polarization": "s"}}]


def refusal(**sections):
    with pytest.raises(metadesign.InputError) as caught:
        metadesign.load_config(on_glass(ridge(), **({"period": 500} | sections)))
    return str(caught.value)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("1 + transmited", "column 5: 'transmited' is not known; did you mean 'transmitted'?"),
        ("p.T(0) / q.T(0)", "column 10: no case is named 'q'"),
        ("p.T(0) + s.absorb", "column 12: 'absorb' is not known; did you mean 'absorbed'?"),
        ("p.T(0) - T(0)", "column 10: other quantities name their case"),
        ("t(0)", "must be real"),
        ("min(1, t(0))", "column 8: min compares real numbers"),
        ("T(0)^2", "column 5: write a power as **"),
        ("2 T(0)", "cannot be read"),
        ("(T(0)", "never closed"),
        ("T(0.5)", "whole number"),
        ("T(R(0))", "plain real number"),
        ("T", "write T(order)"),
        ("1 + T(7)", "column 5: transmitted order 7 does not propagate"),
        ("mode(0, 1)", "remove `period`"),
        ("absorbed_in(1)", "no group 1"),
        ("intensity(300, 0)", "outline"),
        ("into_substrate", "does not absorb"),
        ("overlap", "exit plane"),
        ("pi", "names no quantity"),
        ("__import__('os')", "has no meaning"),
        ("T(0).__class__", "only a case's name"),
        ("T(0) if 1 else 0", "holds only numbers"),
        ("T(0) + " * 600 + "1", "longer than the limit"),
        ("-" * 300 + "T(0)", "deeper than the limit"),
        ("(" * 300 + "T(0)" + ")" * 300, "deeper than the limit"),
        ("-" * 3900 + "T(0)", "deeper than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_in_a_formula(formula, message):
    assert message in refusal(cost={"maximize": formula}, cases=NAMED)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"cost": {"kind": "overlap", "minimize": "T(0)"}}, "keep one"),
        ({"free": ["period"]}, "bounds"),
        ({"free": {"substrate.films.0.thickness": [1, 2]}}, "has no number"),
        ({"free": {"meta_atoms.0.shape.linewidth": [1, 200]}}, "in its group"),
        ({"free": {"solver.tolerance": [1e-5, 1e-3]}}, "only numbers of the scene"),
        ({"free": {"period": [900, 400]}}, "[low, high]"),
        ({"cases": {"period": [400, 500]}}, "cases differ only in"),
        ({"cases": {"incident.angel": [0, 5]}}, "did you mean 'angle'"),
        ({"cases": {"incident.angle": "0:10"}}, "START:STOP:STEP"),
        ({"cases": [{"name": "a"}, {"name": "a"}]}, "has this name too"),
        ({"incident": {"wavelength": 600, "from": "background", "angle": 170}}, "angle of incidence"),
        ({"period": None, "incident": {"kind": "mode", "wavelength": 600}}, "guide no mode"),
    ],
)
def test_other_mistakes(sections, message):
    assert message in refusal(**sections)


def test_a_grid_of_cases_and_their_labels():
    grid = {"incident.angle": "-10:10:10", "incident.polarization": ["s", "p"]}
    setup = load_setup(on_glass(ridge(), incident={"wavelength": 600, "from": "background"}, cases=grid))
    assert [case.incident.travel for case in setup.config.all_cases] == [190, 190, 180, 180, 170, 170]
    assert setup.labels[:3] == ["s, -10°", "p, -10°", "s, 0°"]
    assert load_setup(setup.config.resolved()).config.all_cases == setup.config.all_cases
    assert len(load_setup(on_glass(ridge(), cases=grid), ["cases.incident.angle=0,5"]).labels) == 4

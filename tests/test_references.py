"""Whole solves against stored answers. Each answer names the independent solver that gave it."""

import json

import numpy as np
import pytest
from scenes import DATA, relative

import metadesign


@pytest.mark.parametrize("path", sorted((DATA / "reference").glob("*.yaml")), ids=lambda path: path.stem)
def test_reference(path):
    truth, run = json.loads(path.with_suffix(".json").read_text()), metadesign.solve(metadesign.load_config(path))
    if "E_real" in truth:
        field = np.array(truth["E_real"]) + 1j * np.array(truth["E_imag"])
        assert relative(run["fields/probes/E"][0], field) < (1e-4 if truth["near"] else 1e-5)
    for name, slopes in truth.get("shape_gradient", {}).items():
        known = np.not_equal(slopes, None)
        assert run[f"shape_gradient/{name}"][known] == pytest.approx(np.array(slopes, float)[known], rel=3e-4)
    for key, slope in truth.get("scene_gradient", {}).items():
        assert run.summary["scene_gradient"][key] == pytest.approx(slope, rel=3e-4)
    if "modes" in truth:
        for ours, theirs in zip(run.summary["cases"][0]["modes"], truth["modes"], strict=True):
            assert ours == pytest.approx(ours | theirs, abs=3e-5)
    assert [text for text in run.summary["warnings"] if "has no focus" not in text] == []  # few of them are lenses
    if "cost" in truth:
        assert run.summary["cost"] == pytest.approx(truth["cost"], rel=1e-4)
    columns = zip(run["gradient"].T, np.array(truth["gradient"], float).T, strict=True) if "gradient" in truth else ()
    for ours, theirs in columns:
        assert not ours.any() if np.isnan(theirs).any() else relative(ours, theirs) < 3e-4
    orders = {(own["side"], own["order"]): own for own in run.summary["cases"][0].get("orders", [])}
    for order in truth.get("orders", []):
        ours = orders[order["side"], order["order"]]
        assert ours["efficiency"] == pytest.approx(order["efficiency"], abs=3e-5)
        assert "amplitude" not in order or ours["amplitude"] == pytest.approx(order["amplitude"], abs=1e-4)


def test_the_slit_and_groove_benchmark_of_burger():
    both, slit = (
        metadesign.solve(metadesign.load_config(DATA / "reference" / name)).summary["cases"][0]["transmitted"]
        for name in ("substrate-slit-and-groove.yaml", "substrate-slit.yaml")
    )
    assert both / slit == pytest.approx(2.198826, abs=2e-5)

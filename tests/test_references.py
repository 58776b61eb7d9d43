"""Whole solves against stored answers. Each answer names the independent solver that gave it."""

import json

import numpy as np
import pytest
from scenes import DATA, relative

import metadesign


@pytest.mark.parametrize("path", sorted((DATA / "reference").glob("*.yaml")), ids=lambda path: path.stem)
def test_reference(path):
    truth, run = json.loads(path.with_suffix(".json").read_text()), metadesign.solve(metadesign.load_config(path))
    field = np.array(truth["E_real"]) + 1j * np.array(truth["E_imag"])
    assert relative(run["fields/probes/E"][0], field) < (1e-4 if truth["near"] else 1e-5)
    assert run.summary["warnings"] == []
    if "cost" in truth:
        assert run.summary["cost"] == pytest.approx(truth["cost"], rel=1e-4)
    for ours, theirs in (
        zip(run["gradient"].T, np.transpose(truth["gradient"]), strict=True) if "gradient" in truth else ()
    ):
        assert relative(ours, theirs) < 3e-4

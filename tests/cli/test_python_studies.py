"""`scan`, `open_run` on a scan, and `solve` in memory, from Python."""

from pathlib import Path

import numpy as np
import pytest
from scenes import on_glass, ridge, small

import metadesign

THICKNESS = "meta_atoms.0.shape.thickness"


def test_a_solve_in_memory_writes_nothing_and_equals_a_stored_one():
    in_memory = metadesign.solve(metadesign.load_config(small(output={"probes": [[900, 0]]})), store=False)
    assert not list(Path().iterdir())
    stored = metadesign.solve(metadesign.load_config(small(output={"probes": [[900, 0]], "plots": False})))
    assert in_memory.summary | {"seconds": 0} == stored.summary | {"seconds": 0}
    assert set(in_memory.keys()) == {name for name in stored.keys() if not name.startswith("history/")}  # noqa: SIM118
    assert np.array_equal(in_memory["gradient"], stored["gradient"])
    with pytest.raises(KeyError, match="hold no fields/map/E"):
        in_memory["fields/map/E"]


def test_a_solve_in_memory_raises_for_a_result_that_is_far_off(monkeypatch):
    monkeypatch.setattr("metadesign.design.verify._failure", lambda *_: "it is far off")
    with pytest.raises(metadesign.ComputationError, match="far off"):
        metadesign.solve(metadesign.load_config(on_glass(period=300)), store=False)


def test_a_scan_keeps_the_configs_own_design_but_for_what_it_varies():
    config = metadesign.load_config(
        on_glass(ridge(free=["linewidth"]), period=400), overrides=["meta_atoms.0.shape.linewidth=90"]
    )
    scan = metadesign.scan(config.with_unknowns([170]), {THICKNESS: np.array([200, -1])}, out="s", threads=1)
    alone = metadesign.solve(metadesign.load_config(on_glass(ridge(170, 200), period=400)), store=False)
    assert scan["results/transmitted"][0, 0] == pytest.approx(alone.summary["cases"][0]["transmitted"], abs=1e-4)
    opened = metadesign.open_run("s/scan.h5")
    assert opened.summary == {"command": "scan", "status": "failed", "points": 2, "failed": 1}
    assert opened["status"].tolist() == ["finished", "failed"] and opened["key_names"].tolist() == [THICKNESS]
    assert opened.rows[0]["transmitted"] == scan["results/transmitted"][0, 0] and opened.rows[1]["transmitted"] is None


def test_a_scan_with_no_table_yet_says_so():
    Path("s").mkdir()
    Path("s/.scan.journal").touch()
    with pytest.raises(metadesign.InputError, match="finish it with --resume"):
        metadesign.open_run("s")


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda config: metadesign.solve(config, store=False, out="run"), "nothing is written"),
        (lambda config: metadesign.scan(config, ["incident.angle=0,5"]), "`vary` is a dict"),
        (lambda config: metadesign.scan(config, {"incident.angle": []}), "no values"),
        (lambda config: metadesign.scan(config, {"incident.angle": 0}, tie=["period=angle"]), "`tie` is a dict"),
    ],
)
def test_a_bad_call_is_refused(call, cause):
    with pytest.raises(metadesign.InputError, match=cause):
        call(metadesign.load_config(on_glass(period=300)))
